// A backend that echoes each request, and notes it in a journal first, where a kill cannot lose it.
// After SIGUSR2 it leaves the next request of one method unanswered, so that a kill is sure to catch
// it. The rest are answered until then: a balancer stops sending to a backend that holds them all.
// It says `holding` when no answer is half sent, since no retry can hide a kill in mid-answer.
import { openSync, writeSync } from 'node:fs';
import http1 from 'node:http';
import http2 from 'node:http2';

const [protocol, port, journalFile, heldMethod] = process.argv.slice(2);
const journal = openSync(journalFile, 'a');

let holding = false;
let caught = false;
let halfSent = 0;
process.on('SIGUSR2', () => (holding = true));

function tellIfQuiet() {
  if (caught && halfSent === 0) console.log('holding');
}

function answer(request, response) {
  writeSync(journal, `${request.method} ${request.url}\n`);
  if (holding && request.method === heldMethod) {
    holding = false;
    caught = true;
    return tellIfQuiet();
  }
  response.setHeader('pid', process.pid);
  let body = '';
  request.on('data', (chunk) => (body += chunk));
  request.on('end', () => {
    if (caught) return;
    halfSent++;
    response.end(request.url + body).on('close', () => {
      halfSent--;
      tellIfQuiet();
    });
  });
}

const server = { http1, http2 }[protocol].createServer(answer);
server.listen(Number(port), '127.0.0.1', () => console.log('listening'));
