import type { Point } from '../core/zone.ts'
import type { DirectoryConfig } from './config.ts'

/** How long before expiry a provider refreshes: a tenth of the lifetime, but up to 15 s of a short one. */
export function refreshMargin(ttl: number, { refreshEarly }: DirectoryConfig): number {
  return refreshEarly ? Math.max(ttl / 10, Math.min(ttl / 2, 15_000)) : 0
}

/**
 * The ms until a provider should next refresh. All providers of a key with the same lifetime are given the same beat,
 * so their refreshes arrive together. The beat's phase follows from the key, so that keys spread out.
 */
export function nextBeat(ttl: number, point: Point, config: DirectoryConfig, now: number): number {
  const margin = refreshMargin(ttl, config)
  const period = ttl - margin
  const phase = (Number.parseInt(point.slice(-4), 2) / 16) * period
  const untilBeat = period - ((((now - phase) % period) + period) % period)
  // A refresh that comes a little early is on this beat, and not due again at once.
  return Math.round(untilBeat < margin / 4 ? untilBeat + period : untilBeat)
}
