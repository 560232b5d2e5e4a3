import type { KeyState } from './cache.ts'

/** The critical interval of an update (section 3.1 of the paper): a query within it recovers the update's cost. */
export interface Window {
  readonly from: number
  readonly to: number
}

const MAX_WINDOWS = 128

export function openWindow(state: KeyState, window: Window, now: number): void {
  state.windows = (state.windows ?? []).filter(({ to }) => to > now).slice(1 - MAX_WINDOWS)
  state.windows.push(window)
}

/** How many updates a query at this moment justifies. */
export function justify(state: KeyState, now: number): number {
  const windows = state.windows ?? []
  if (windows.every(({ from }) => from > now)) return 0
  const ahead = windows.filter(({ from }) => from > now)
  state.windows = ahead.length > 0 ? ahead : undefined
  return windows.filter(({ from, to }) => from <= now && now < to).length
}
