import type { Hop, HopKind, Listing, Outcome, Scene, View } from './contract.ts'
import { type Content, quoted } from './dom.ts'
import { CAPACITY_WORDS, capitalised, count, nodeList, type Sign } from './words.ts'

/** What a scene comes to in plain words. Every figure in it is counted from the scene. */
export interface Account {
  kind: Sign
  headline: string
  detail: Content[]
}

const PUSHES = ['append', 'delete', 'refresh'] as const

const ofKind = (hops: readonly Hop[], kind: HopKind): Hop[] => hops.filter((hop) => hop.kind === kind)
const distinct = (hops: readonly Hop[], end: 'from' | 'to'): number[] => [...new Set(hops.map((hop) => hop[end]))]

export function authorityOf(view: View): number | undefined {
  return view.nodes.find(({ role }) => role === 'authority')?.id
}

function answer(found: readonly Listing[]): Content[] {
  if (found.length === 0) return ['Nobody provides the key.']
  const [only] = found
  const value = found.length === 1 && only?.value ? [', with ', quoted(only.value)] : []
  return [`Found: ${nodeList(found.map(({ node }) => node))}`, ...value, '.']
}

/** How a stale answer differs from the authority's directory. */
function correction(found: readonly Listing[], { directory }: View): string {
  const providers = (listings: readonly Listing[]): number[] => listings.map(({ node }) => node)
  const listed = directory.length === 0 ? 'no provider' : nodeList(providers(directory))
  const sameProviders = providers(found).join() === providers(directory).join()
  return ` That is out of date: the authority lists ${sameProviders ? 'a newer value' : listed}.`
}

function lookup({ node, hit, stale, found }: Outcome & { type: 'lookup' }, { hops, view }: Scene): Account {
  const authority = authorityOf(view)
  const result = [...answer(found), stale ? correction(found, view) : '']
  if (hit) {
    const source = node === authority ? 'is the authority and read its own directory' : 'answered from its own cache'
    return {
      kind: stale ? 'stale' : 'first-time',
      headline: `${stale ? 'Stale hit' : 'Hit'} at node ${node}`,
      detail: [`It ${source}: no message. `, ...result]
    }
  }
  const queries = ofKind(hops, 'query')
  const end = queries.at(-1)?.to
  const source = end === authority ? `the authority, node ${end}` : `node ${end}, which had a cache`
  const trip = `Its query went ${count(queries.length, 'hop')} to ${source}, and the answer was cached on the way back. `
  return {
    kind: stale ? 'stale' : 'query',
    headline: `Miss at node ${node}${stale ? ', with a stale answer' : ''}`,
    detail: [end === undefined ? '' : trip, ...result]
  }
}

function crowd({ lookups, hits, stale }: Outcome & { type: 'crowd' }, { hops, view }: Scene): Account {
  const queries = ofKind(hops, 'query')
  const heard = queries.filter(({ to }) => to === authorityOf(view)).length
  const cost = `The crowd cost ${count(queries.length, 'query', 'queries')}, and the authority heard ${heard || 'none'}.`
  const outdated = stale === 0 ? '' : ` ${count(stale, 'answer was', 'answers were')} stale.`
  return {
    kind: stale === 0 ? 'query' : 'stale',
    headline: `Flash crowd: ${lookups} lookups`,
    detail: [`${hits} were hits.${outdated} ${cost}`]
  }
}

function churn(type: 'add' | 'leave' | 'crash', node: number, { hops, view }: Scene, before: View): Account {
  const told = {
    add: ['joined', 'It took half of another node’s zone, with the entries in it.'],
    leave: ['left', 'It withdrew whatever it provided, and handed its zone to a neighbour.'],
    crash: ['crashed', 'It said no goodbye. A neighbour noticed, and took over its zone.']
  }[type]
  const sentences = [told[1]]
  const authority = authorityOf(view)
  const askers = distinct(ofKind(hops, 'query'), 'from')
  if (authority !== undefined && authority !== authorityOf(before))
    sentences.push(`Node ${authority} is now the authority.`)
  if (askers.length > 0) sentences.push(`${capitalised(nodeList(askers))} asked again to mend the tree.`)
  if (type === 'crash' && view.directory.some((listing) => listing.node === node)) {
    sentences.push('Its entry stays listed until its lifetime ends.')
  }
  return { kind: 'overlay', headline: `Node ${node} ${told[0]}`, detail: [sentences.join(' ')] }
}

function ofOutcome(outcome: Outcome, scene: Scene, before: View): Account {
  const authority = `The authority, node ${authorityOf(scene.view)},`
  switch (outcome.type) {
    case 'lookup':
      return lookup(outcome, scene)
    case 'crowd':
      return crowd(outcome, scene)
    case 'provide':
      return outcome.again
        ? { kind: 'refresh', headline: `Node ${outcome.node} renewed its entry`, detail: [`${authority} noted it.`] }
        : { kind: 'append', headline: `Node ${outcome.node} provides the key`, detail: [`${authority} now lists it.`] }
    case 'withdraw':
      return { kind: 'delete', headline: `Node ${outcome.node} withdrew`, detail: [`${authority} struck it out.`] }
    case 'capacity':
      return {
        kind: 'overlay',
        headline: `Node ${outcome.node} has ${outcome.level} capacity`,
        detail: [`It ${CAPACITY_WORDS[outcome.level]}${outcome.level === 'full' ? '' : ', but still answers queries'}.`]
      }
    default:
      return churn(outcome.type, outcome.node, scene, before)
  }
}

function unprompted({ hops }: Scene): Account {
  const kind = hops[0]?.kind ?? 'query'
  const askers = capitalised(nodeList(distinct(ofKind(hops, 'query'), 'from')))
  const [headline, detail] = {
    query: ['The tree mends itself', `${askers} asked again, as the way to the authority had changed.`],
    'first-time': ['A late answer', 'It was cached on the way down.'],
    append: ['A provider was added', ''],
    refresh: ['Entries were refreshed', 'Providers renew them before they expire.'],
    delete: ['An entry ended', 'It was withdrawn, or its lifetime ran out.'],
    'clear-bit': ['Cut-off', '']
  }[kind] as [string, string]
  return { kind, headline, detail: [detail] }
}

/** The pushes and cut-offs, which any scene can have. */
function consequences({ hops, view }: Scene, before: View): string[] {
  const sentences: string[] = []
  for (const kind of PUSHES) {
    const reached = distinct(ofKind(hops, kind), 'to').length
    if (reached > 0) sentences.push(`The ${kind} was pushed to ${count(reached, 'cache')}.`)
  }
  const pushedTo = distinct(
    PUSHES.flatMap((kind) => ofKind(hops, kind)),
    'to'
  )
  const idle = view.nodes.filter(({ id, role }) => role === 'none' && pushedTo.includes(id)).map(({ id }) => id)
  if (idle.length > 0) sentences.push(`${capitalised(nodeList(idle))} had not been asked lately, and dropped the key.`)
  const quitters = distinct(ofKind(hops, 'clear-bit'), 'from')
  if (quitters.length > 0) {
    sentences.push(`${capitalised(nodeList(quitters))} sent a clear-bit: “no more updates, please”.`)
  }
  const holders = view.nodes.filter(
    ({ id, queued }) => queued > (before.nodes.find((old) => old.id === id)?.queued ?? 0)
  )
  if (holders.length > 0) sentences.push(`Updates wait for capacity at ${nodeList(holders.map(({ id }) => id))}.`)
  return sentences
}

export function narrate(scene: Scene, before: View): Account {
  const account = scene.outcome === undefined ? unprompted(scene) : ofOutcome(scene.outcome, scene, before)
  return { ...account, detail: [...account.detail, ...consequences(scene, before).map((sentence) => ` ${sentence}`)] }
}
