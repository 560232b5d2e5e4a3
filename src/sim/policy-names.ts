import type { Refreshes } from '../directory/config.ts'
import type { SimPolicy } from './api.ts'

/** Policies for cut-offs and refreshes as text, for the command line and for tables. */

export const NAMED_POLICIES = ['standard', 'none', 'second-chance', 'all-out'] as const

export const POLICY_FORMS = `${NAMED_POLICIES.join(', ')}, last-n:N, linear:ALPHA, logarithmic:ALPHA, push-level:HOPS`

export function parsePolicy(text: string): SimPolicy | undefined {
  const [, policy, digits] = /^([a-z-]+):(\d+\.?\d*|\.\d+)$/.exec(text) ?? []
  const parameter = Number(digits)
  if (policy === 'last-n') return { policy, n: parameter }
  if (policy === 'linear' || policy === 'logarithmic') return { policy, alpha: parameter }
  if (policy === 'push-level') return { policy, level: parameter }
  return NAMED_POLICIES.find((name) => name === text)
}

export function policyName(policy: SimPolicy): string {
  if (typeof policy === 'string') return policy
  if (typeof policy === 'function') return 'custom'
  return `${policy.policy}:${'n' in policy ? policy.n : 'level' in policy ? policy.level : policy.alpha}`
}

export function parseRefreshes(text: string): Refreshes | undefined {
  if (text === 'aggregate' || text === 'each') return text
  return /^subset:\d+$/.test(text) ? { subset: Number(text.slice('subset:'.length)) } : undefined
}

export function refreshesName(refreshes: Refreshes): string {
  return typeof refreshes === 'string' ? refreshes : `subset:${refreshes.subset}`
}
