/** A member of a `LinkedList`. It carries its own links, so joining and leaving allocate nothing. */
export interface Linked<T extends Linked<T>> {
  line: LinkedList<T> | undefined;
  before: T | undefined;
  behind: T | undefined;
}

/** An intrusive doubly linked list, in order of arrival. A member is in at most one list. */
export class LinkedList<T extends Linked<T>> {
  first: T | undefined;
  last: T | undefined;

  /** Appends the member, removing it first from any list that it is in. */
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
