// A run's messages in words.

const NOISE = ['addresses', 'network', 'dimensions', 'type', 'body', 'signature', 'features']

function brief(name, value) {
  if (NOISE.includes(name) || value === false || value?.length === 0) return undefined
  if (name === 'record') {
    const kind = value.ttl === 0 ? ' withdrawn' : value.ephemeral ? ' ephemeral' : ''
    return `${value.key} ${value.provider} #${value.sequence}${kind}`
  }
  if (name === 'contacts') return value.map(({ peer, zones }) => `${peer}:${zones}`).join(' ')
  return typeof value === 'number' ? Math.round(value) : value
}

/**
 * Gives the function that prints messages: all but Pings and Pongs, or only those that concern the `key`, come from or
 * go to one of the `nodes`, and are sent `between` two times. A key's messages include the replies to its requests.
 */
export function printer({ key, nodes, between: [start = 0, end = Infinity] = [] }) {
  const requests = new Set()
  const concernsKey = (from, to, message) => {
    const entries = message.entries ?? (message.entry === undefined ? [] : [message.entry])
    const named = message.key === key || entries.some(({ record }) => record.key === key)
    if (named && message.id !== undefined) requests.add(`${from} ${to} ${message.id}`)
    return named || (message.type === 'ack' && requests.delete(`${to} ${from} ${message.id}`))
  }
  return (time, from, to, message) => {
    if (message.type === 'ping' || message.type === 'pong') return
    if (key !== undefined && !concernsKey(from, to, message)) return
    if (time < start || time > end || !(nodes?.some((node) => node === from || node === to) ?? true)) return
    const ofKey = (name, value) =>
      name === 'entries' && key !== undefined ? value.filter(({ record }) => record.key === key) : brief(name, value)
    console.log(time.toFixed(0), `${from}>${to}`, message.notice?.type ?? message.type, JSON.stringify(message, ofKey))
  }
}
