/** How a survey of the overlay is printed. */
import type { PeerId } from '@libp2p/interface'
import type { Member, Survey, SurveyedMember } from '../libp2p/api/types.ts'
import { count, json } from './terminal/output.ts'

export interface Question {
  /** As it was written, and its point in the space. */
  readonly key?: { readonly text: string; readonly point: string }
  /** How many members there must be at least. */
  readonly members?: number
}

export function shareOf(zones: readonly string[]): string {
  const share = zones.reduce((sum, zone) => sum + 2 ** -zone.length, 0)
  return `${Number((100 * share).toPrecision(3))}%`
}

function copyProblems(member: SurveyedMember, alive: Set<string>): string[] {
  const { id, holdings = [], unavailable = [], lostAllOthers } = member
  const gone = new Set(holdings.flatMap(({ heirs }) => heirs.map(String)).filter((heir) => !alive.has(heir)))
  const behind = new Set(holdings.flatMap(({ behind = [] }) => behind.map(String)).filter((heir) => !gone.has(heir)))
  return [
    ...(unavailable.length > 0 ? [`${id} does not have the entries of ${shareOf(unavailable)} of the space yet`] : []),
    ...(lostAllOthers ? [`${id} has lost all the other members, and holds the only copy of each entry`] : []),
    ...[...gone].map((heir) => `${id} has an heir that does not answer, ${heir}`),
    ...[...behind].map((heir) => `${id} has an heir whose copy is not whole yet, ${heir}`)
  ]
}

/** Empty if all is well. */
export function problemsOf({ members, uncovered, disputed }: Survey, { members: least = 0 }: Question): string[] {
  const alive = new Set(members.map(({ id }) => `${id}`))
  return [
    ...(members.length < least ? [`found ${count(members.length, 'member')}, and expected ${least}`] : []),
    ...(uncovered.length > 0 ? [`${shareOf(uncovered)} of the space has no owner that answers`] : []),
    ...(disputed.length > 0 ? [`${shareOf(disputed)} of the space is claimed twice`] : []),
    ...members.flatMap((member) => copyProblems(member, alive))
  ]
}

function placeOf({ members }: Survey, point: string): { authority?: PeerId; heirs?: PeerId[] } {
  const owner = members.find(({ zones }) => zones.some((zone) => point.startsWith(zone)))
  return { authority: owner?.id, heirs: owner?.holdings?.find(({ zone }) => point.startsWith(zone))?.heirs }
}

/** Peer ids and multiaddrs write themselves as strings. */
export function surveyJson(survey: Survey, question: Question): string {
  const { covered, whole = null, ...lists } = survey
  const problems = problemsOf(survey, question)
  const { authority = null, heirs = null } = question.key ? placeOf(survey, question.key.point) : {}
  const place = question.key && { key: question.key.text, authority, heirs }
  return json({ ok: problems.length === 0, covered, whole, problems, ...place, ...lists })
}

function copiesSentence({ members, whole }: Survey): string {
  if (whole === undefined) return 'Not every member says whether its copies are whole.'
  if (!whole) return 'The copies are not whole.'
  if (members.length === 1) return 'There are no copies until another member joins.'
  const fewest = members
    .flatMap(({ holdings = [] }) => holdings)
    .reduce((least, { heirs }) => Math.min(least, 1 + heirs.length), Infinity)
  return fewest === 1 ? 'Some entries have no copies.' : `The copies are whole: each entry is on ${fewest} members.`
}

export function surveyLines(survey: Survey, { key }: Question): string[] {
  const { members, silent, covered } = survey
  const cells = ({ id, zones, multiaddrs }: Member, roundTrip: string): string[] => {
    const addresses = multiaddrs.map((address) => `${address}`.replace(`/p2p/${id}`, ''))
    return [`${id}`, shareOf(zones), roundTrip, addresses.join(' ')]
  }
  const rows = [
    ['MEMBER', 'SHARE', 'ROUND TRIP', 'ADDRESSES'],
    ...members.map((each) =>
      cells(each, each.roundTrip === undefined ? 'indirect' : `${each.roundTrip.toFixed(1)} ms`)
    ),
    ...silent.map((each) => cells(each, 'no answer'))
  ]
  const width = Math.max(...rows.map(([id = '']) => id.length))
  const lines = rows.map(([id = '', share = '', roundTrip = '', addresses]) =>
    [id.padEnd(width), share.padStart(7), roundTrip.padStart(10), addresses].join('  ')
  )
  const space = `The space is ${covered ? '' : 'not '}covered.`
  lines.push('', `${count(members.length, 'member')}. ${space} ${copiesSentence(survey)}`)
  if (key === undefined) return lines
  const { authority = 'none that answers', heirs } = placeOf(survey, key.point)
  const named = heirs === undefined ? 'unknown' : heirs.join(' ') || 'none'
  return [...lines, `Authority of ${json(key.text)}: ${authority}`, `Heirs: ${named}`]
}
