import type { Action, Posts, View } from './contract.ts'

/** What the tour and the controls can see and do. */
export interface Session {
  /** As it is shown, which may be some scenes behind the network. */
  readonly view: View | undefined
  readonly key: string
  /** Whether no scene is playing. */
  readonly idle: boolean
  follow(key: string): void
  select(node: number): void
  /** Resolves once the action has been shown, with `false` if it failed, which the page has then said. */
  act(action: Action): Promise<boolean>
  /** The same for a button of the tour. */
  advance(button: Posts['tour']): Promise<boolean>
  /** An empty message ends the warning. */
  warn(message: string): void
}
