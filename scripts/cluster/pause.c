// The first process of every pod: it holds the namespaces, and reaps orphans.
#include <signal.h>
#include <unistd.h>

static void quit(int number) { _exit(0); }

int main(void) {
  signal(SIGTERM, quit);
  signal(SIGCHLD, SIG_IGN);
  for (;;) pause();
}
