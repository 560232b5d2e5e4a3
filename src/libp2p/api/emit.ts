import type { TypedEventTarget } from '@libp2p/interface'

type Detail<E> = E extends CustomEvent<infer T> ? T : never

/** Listeners run after the core has finished its step, so they may call back into it. Without any, this costs nothing. */
export function emit<Events extends Record<keyof Events, Event>, Name extends keyof Events & string>(
  target: TypedEventTarget<Events>,
  name: Name,
  detail: () => Detail<Events[Name]>
): void {
  if (target.listenerCount(name) === 0) return
  const event = new CustomEvent(name, { detail: detail() })
  queueMicrotask(() => target.dispatchEvent(event))
}
