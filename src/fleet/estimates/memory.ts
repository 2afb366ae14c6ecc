// How long evidence lasts, where several estimates share the answer. From bench/simulation.

/** A running mean with this gain is that of about the last ten samples. */
export const RECENT = 0.1;
/** A queue forgets its length within this many service times. */
export const QUEUE_MEMORY = 3.5;
/** A backend's speed is forgotten at this age, in the unit of `ageOf`, so that it is tried again. */
export const SPEED_MEMORY = 25;
