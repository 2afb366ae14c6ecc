/** The part of JSON Schema that describes a setting. */
export interface Description {
  /** What is expected, in words: "a duration such as 2s". */
  readonly title?: string;
  readonly description?: string;
  readonly default?: unknown;
  readonly type?: string | readonly string[];
  /** For a scalar with no `type`: whether this text is a valid value. */
  readonly takes?: (text: string) => boolean;
  readonly enum?: readonly string[];
  readonly pattern?: string;
  readonly minimum?: number;
  readonly maximum?: number;
  /** A secret, which stays out of messages. */
  readonly writeOnly?: boolean;
  readonly properties?: Readonly<Record<string, Description>>;
  readonly required?: readonly string[];
  readonly additionalProperties?: false | Description;
  readonly items?: Description;
  readonly anyOf?: readonly Description[];
}
