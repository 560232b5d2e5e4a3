// A simulated member or client of a version without instances. test/released/offer.check.js has the real ones.

/** It keeps a record's bytes, and knows nothing of these fields. */
const unknowing = (record) => ({ ...record, instance: undefined, instances: undefined, signed: record })
const intact = (record) => record.signed ?? record

function withRecords(message, change) {
  const changed = (entry) => ({ ...entry, record: change(entry.record) })
  if (message.entry !== undefined) return { ...message, entry: changed(message.entry) }
  return message.entries === undefined ? message : { ...message, entries: message.entries.map(changed) }
}

/** Call it before the node has greeted anyone. */
export function makeOlder(node, network) {
  const [receive, send] = [node.receive.bind(node), network.send.bind(network)]
  node.receive = (from, protocol, message, sentAt) => receive(from, protocol, withRecords(message, unknowing), sentAt)
  network.send = (from, peer, protocol, message) => {
    if (from !== node) return send(from, peer, protocol, message)
    const features = message.features?.filter((feature) => feature !== 'instances')
    return send(from, peer, protocol, features ? { ...message, features } : withRecords(message, intact))
  }
  return node
}
