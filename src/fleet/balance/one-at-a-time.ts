const FIRST_RUN = 2;
const GROWTH = 6;
const LONGEST_RUN = 512;

/**
 * Tells a caller that sends one request at a time from one whose requests only rarely overlap. Each
 * time an overlap breaks a run that looked solitary, the next run has to be longer to be believed.
 */
export class OneAtATime {
  #run = FIRST_RUN;
  #needed = FIRST_RUN;

  /** Call it for each pick, with the requests already in flight. */
  observe(inFlight: number): boolean {
    if (inFlight > 0 && this.#run >= this.#needed)
      this.#needed = Math.min(GROWTH * this.#needed, LONGEST_RUN);
    this.#run = inFlight > 0 ? 0 : this.#run + 1;
    return this.#run >= this.#needed;
  }
}
