/** What scripts/build.js makes of a page. */
declare module '*.html' {
  /** With its script and its style inside. */
  export const html: string;
  /** Lets those two run, and the script call its own origin; nothing else. */
  export const contentSecurityPolicy: string;
}
