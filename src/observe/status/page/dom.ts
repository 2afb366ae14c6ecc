// The only ways in which the page is written to. None of them parses markup, so text stays text.

export function element<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  className = '',
  ...children: (Node | string)[]
): HTMLElementTagNameMap[K] {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export function button(text: string, onClick: (event: MouseEvent) => void): HTMLButtonElement {
  const made = element('button', '', text);
  made.addEventListener('click', onClick);
  return made;
}

export function find<T extends Element>(selector: string, kind: new () => T): T {
  const found = document.querySelector(selector);
  if (!(found instanceof kind)) throw new Error(`the page has no ${selector}`);
  return found;
}

/** Makes a change to the page, and then scrolls so that the row under the pointer is where it was. */
export function keepingPlace(change: () => void): void {
  const { style } = document.documentElement;
  const row = document.querySelector('tbody tr:hover');
  const top = row?.getBoundingClientRect().top ?? 0;
  change();
  if (!row?.isConnected) return void (style.paddingTop = style.minHeight = '');
  const wanted = scrollY + row.getBoundingClientRect().top - top;
  // The page is given the room to scroll that far, at either end.
  if (wanted < 0) style.paddingTop = `${(parseFloat(style.paddingTop) || 0) - wanted}px`;
  if (wanted > scrollY) style.minHeight = `${wanted + innerHeight}px`;
  if (wanted !== scrollY) scrollTo(scrollX, Math.max(0, wanted));
}

/** Leaves text that is the same alone, so that a selection in it lasts. */
export function setText(node: Element, text: string): void {
  if (node.textContent !== text) node.textContent = text;
}

/** Hides it when there is no text. */
export function setNotice(node: HTMLElement, text: string | null): void {
  setText(node, text ?? '');
  node.hidden = !text;
}

/** Touches only the children that differ, so that focus and selection in the others last. */
export function setChildren(parent: Element, wanted: readonly Element[]): void {
  for (const child of [...parent.children]) if (!wanted.includes(child)) child.remove();
  for (const [index, child] of wanted.entries()) {
    const present = parent.children[index] ?? null;
    if (present !== child) parent.insertBefore(child, present);
  }
}

/** For children that are made anew each time: one that looks the same stays in place. */
export function setLookalikes(parent: Element, fresh: readonly Element[]): void {
  const old = new Set(parent.children);
  const reused = (made: Element): Element => {
    const same = [...old].find((child) => child.isEqualNode(made)) ?? made;
    old.delete(same);
    return same;
  };
  setChildren(parent, fresh.map(reused));
}

/** A view for each key, kept for as long as its key is asked for. */
export class Views<V> {
  #views = new Map<string, V>();

  constructor(private readonly create: (key: string) => V) {}

  get all(): V[] {
    return [...this.#views.values()];
  }

  /** Each item with its view. */
  pair<T>(items: readonly T[], keyOf: (item: T) => string): [V, T][] {
    const before = this.#views;
    this.#views = new Map();
    return items.map((item) => {
      const key = keyOf(item);
      const view = before.get(key) ?? this.create(key);
      this.#views.set(key, view);
      return [view, item];
    });
  }
}
