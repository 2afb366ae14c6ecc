/** Lines up cells in columns: the first `textColumns` to the left, and the rest to the right. */
export function table(rows: readonly (readonly string[])[], textColumns: number): string[] {
  const widthOf = (column: number): number =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const widths = rows[0]?.map((_, column) => widthOf(column)) ?? [];
  return rows.map((row) =>
    row
      .map((cell, column) =>
        cell[column < textColumns ? 'padEnd' : 'padStart'](widths[column] ?? 0),
      )
      .join('  ')
      .trimEnd(),
  );
}
