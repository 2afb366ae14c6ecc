/** A member of a `Line`. It carries its own links, so joining and leaving allocate nothing. */
export interface Linked<T extends Linked<T>> {
  line: Line<T> | undefined;
  before: T | undefined;
  behind: T | undefined;
}

/** A list in order of arrival. Each member is in one line at most. */
export class Line<T extends Linked<T>> {
  first: T | undefined;
  last: T | undefined;

  /** Takes it out of the line that it was in. */
  add(member: T): void {
    member.line?.remove(member);
    member.line = this;
    member.before = this.last;
    if (this.last) this.last.behind = member;
    else this.first = member;
    this.last = member;
  }

  remove(member: T): void {
    const { before, behind } = member;
    if (before) before.behind = behind;
    else this.first = behind;
    if (behind) behind.before = before;
    else this.last = before;
    member.line = member.before = member.behind = undefined;
  }
}
