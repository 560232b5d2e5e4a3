/** What a release's command offered to scripts and operators is still offered: flags, routes and metrics. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { current, forEachRelease } from './versions.js'

const CID = 'bafkreigh2akiscaildcqabsyg3dfr6chu3fgpregiymsck7e7aqa4s52zy'
const ROUTES = [
  '/v1/lookup?key=printer',
  '/v1/lookup?key=nothing',
  '/v1/lookup?hex=7072696e746572',
  `/v1/lookup?cid=${CID}`,
  '/v1/lookup',
  '/v1/watch?key=printer',
  `/routing/v1/providers/${CID}`,
  '/routing/v1/providers/nonsense',
  '/health',
  '/v1/status',
  '/v1/status?key=printer'
]

const matches = (text, pattern) => [...text.matchAll(pattern)].map(([, match]) => match)

function assertKept(before, now) {
  assert.ok(before.length > 0)
  const kept = new Set(now)
  assert.deepEqual(
    before.filter((each) => !kept.has(each)),
    []
  )
}

/** Each command, flag and environment variable in the help, as in `cup node --listen <`, where the bracket means a value. */
async function usageOf(version, path = []) {
  const { stdout, code } = await version.start([...path, '--help']).ended
  assert.equal(code, 0)
  const flags = matches(stdout, /^ {2}((?:-\w, )?--[\w-]+(?: [<[])?)/gm).flatMap((flag) => flag.split(', '))
  const usage = ['', ...flags, ...matches(stdout, /\(?env:\s+(\w+)/g)].map((each) => ['cup', ...path, each].join(' '))
  const commands = matches(stdout.match(/^Commands:\n(.*?)(\n\n|$(?!\n))/ms)?.[1] ?? '', /^ {2}(?!help)([\w-]+)/gm)
  for (const name of commands) usage.push(...(await usageOf(version, [...path, name])))
  return usage
}

/** The path and type of each field, as in `.providers[].id: string`. */
function fieldsOf(value, path = '') {
  if (Array.isArray(value)) return [`${path}: list`, ...value.flatMap((each) => fieldsOf(each, `${path}[]`))]
  if (value === null || typeof value !== 'object') return [`${path}: ${typeof value}`]
  return Object.entries(value).flatMap(([name, each]) => fieldsOf(each, `${path}.${name}`))
}

async function firstEvent(response) {
  let text = ''
  for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) {
    text += chunk
    const [data] = matches(text, /^data: (.*)\n/gm)
    if (data !== undefined) return JSON.parse(data)
  }
  assert.fail('the stream ended without an event')
}

/** The status, the media type and the fields that each route gives, at a member that lists a provider. */
async function answersOf(t, version) {
  const member = await version.member('--http', 0)
  const provider = version.start(['provide', 'printer', '--value', 'hall', '--json', '--bootstrap', member.multiaddrs])
  const holder = version.start(['provide', '--cid', CID, '--json', '--bootstrap', member.multiaddrs])
  t.after(() => Promise.all([member, provider, holder].map((each) => each.stop('SIGKILL'))))
  await Promise.all([provider, holder].map((each) => each.wrote('stdout', /"provided"/)))
  const answers = []
  for (const route of ROUTES) {
    const response = await fetch(new URL(route, member.http))
    const [type] = response.headers.get('content-type').split(';')
    const read = { 'application/json': () => response.json(), 'text/event-stream': () => firstEvent(response) }
    const body = await (read[type]?.() ?? response.text())
    answers.push(...[response.status, type, ...fieldsOf(body)].map((each) => `${route} ${each}`))
  }
  return answers
}

async function metricsOf(t, version) {
  const member = await version.member('--metrics', 0)
  t.after(() => member.stop('SIGKILL'))
  return matches(await (await fetch(member.metrics)).text(), /^# TYPE (\w*(?:cup|can)_\w+ \w+)$/gm)
}

forEachRelease((released) => {
  const compare = (observe) => async (t) =>
    assertKept(...(await Promise.all([released, current].map((version) => observe(t, version)))))

  test(
    'its commands and flags',
    compare((_, version) => usageOf(version))
  )
  test('its metrics', compare(metricsOf))
  if (released.offers('http')) test('its HTTP routes, and the fields of their answers', compare(answersOf))
})
