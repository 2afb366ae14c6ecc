import { generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import { text } from 'node:stream/consumers';
import { httpServer } from '../../support/servers.js';

const encoded = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

/**
 * An OpenID provider with one user, and a page with a button to log in. A refresh token works once,
 * as with providers that rotate them. `grants` is what it has been asked for.
 */
export async function startProvider() {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const grants = [];
  let refreshToken;

  function tokens() {
    const claims = {
      iss: server.url,
      aud: 'shop',
      sub: '1',
      email: 'user@shop.example',
      exp: Math.floor(Date.now() / 1000) + 3600,
    };
    // It makes the session too large for one cookie.
    const padding = randomBytes(3000).toString('base64');
    const signed = `${encoded({ alg: 'RS256', kid: '1' })}.${encoded({ ...claims, padding })}`;
    const signature = sign('sha256', Buffer.from(signed), privateKey).toString('base64url');
    refreshToken = randomBytes(8).toString('hex');
    return {
      id_token: `${signed}.${signature}`,
      access_token: 'a',
      refresh_token: refreshToken,
      token_type: 'Bearer',
      expires_in: 3600,
    };
  }

  const server = await httpServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, server.url);
    const json = (value, status = 200) =>
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(value));
    if (pathname === '/keys')
      return json({ keys: [{ ...publicKey.export({ format: 'jwk' }), kid: '1' }] });
    if (pathname === '/login') {
      const back = new URL(searchParams.get('redirect_uri'));
      back.search = new URLSearchParams({ code: '1', state: searchParams.get('state') });
      return response
        .writeHead(200, { 'content-type': 'text/html' })
        .end(`<a href="${back}">Log in</a>`);
    }
    if (pathname === '/token') {
      const form = new URLSearchParams(await text(request));
      const isSpent = form.has('refresh_token') && form.get('refresh_token') !== refreshToken;
      grants.push(isSpent ? 'spent' : form.get('grant_type'));
      return isSpent ? json({ error: 'invalid_grant' }, 400) : json(tokens());
    }
    const { url } = server;
    json({
      issuer: url,
      authorization_endpoint: `${url}/login`,
      token_endpoint: `${url}/token`,
      jwks_uri: `${url}/keys`,
    });
  });
  return { ...server, grants };
}
