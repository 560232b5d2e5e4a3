/** A client that holds each of its requests' answers against protocols/openapi.json. */
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { request } from 'node:http'
import Ajv from 'ajv/dist/2020.js'
import { HttpApi, listenForApi } from '../../src/cli/http/api.ts'

export const openapi = JSON.parse(readFileSync(new URL('../../protocols/openapi.json', import.meta.url), 'utf8'))

/** Each operation and status that has been answered, as in `put /v1/provide 200`. */
export const answered = new Set()

const ajv = new Ajv({ allowUnionTypes: true, keywords: ['components'] })

export const resolved = (part) =>
  part?.$ref
    ?.split('/')
    .slice(1)
    .reduce((at, name) => at[name], openapi) ?? part

export function problemsWith(schema, value) {
  return ajv.validate({ ...schema, components: openapi.components }, value) ? undefined : ajv.errorsText()
}

function parse(type, text) {
  if (type === 'text/plain') return [text]
  if (type === 'text/event-stream') return [...text.matchAll(/^data: (.*)\n\n/gm)].map(([, data]) => JSON.parse(data))
  return text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line))
}

/** `items` are the body's JSON values. A stream is read until it has sent so many `events`. */
export async function call(method, url, { body, headers, events = 1 } = {}) {
  const sent = typeof body === 'object' && !Buffer.isBuffer(body) ? JSON.stringify(body) : body
  const outgoing = request(url, { method, headers, agent: false }).on('error', () => {})
  const [response] = await once(outgoing.end(sent), 'response')
  const { statusCode: status } = response
  const type = response.headers['content-type']?.split(';')[0]
  let text = ''
  for await (const chunk of response.setEncoding('utf8')) {
    text += chunk
    if (type === 'text/event-stream' && parse(type, text).length >= events) break
  }
  const answer = { status, text, headers: response.headers, items: parse(type, text) }

  const { pathname, searchParams } = new URL(url)
  const path = pathname.replace(/(?<=^\/routing\/v1\/providers\/).+/, '{cid}')
  const operation = openapi.paths[path]?.[method.toLowerCase()]
  const name = `${method.toLowerCase()} ${path} ${status}`
  if (operation === undefined) {
    assert.ok([404, 405, 501].includes(status), `${name} is not described`)
    return answer
  }
  const described = resolved(operation.responses[status])
  assert.ok(described, `${name} is not described: ${text}`)
  const content = described.content?.[type]
  assert.ok(described.content === undefined ? text === '' : content, `${name} is not described as ${type}`)
  for (const item of answer.items)
    assert.equal(problemsWith(content['x-event-schema'] ?? content.schema, item), undefined)
  if (status < 300) {
    const names = operation.parameters?.map((each) => resolved(each).name) ?? []
    for (const given of searchParams.keys()) assert.ok(names.includes(given), `${name} took ${given}`)
    if (body !== undefined)
      assert.equal(problemsWith(operation.requestBody.content['application/json'].schema, body), undefined)
  }
  answered.add(name)
  return answer
}

export async function serve(t, node, writers, flags = {}) {
  const server = await listenForApi({ host: '127.0.0.1', port: 0 })
  server.serve(new HttpApi(node, flags, writers).handle)
  t.after(server.stop)
  return server.origin
}

export async function assertRefused(answer, status, reason) {
  const { status: got, text } = await answer
  assert.equal(got, status, text)
  assert.match(text, reason)
}
