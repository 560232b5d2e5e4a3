import assert from 'node:assert/strict'

/** Worked out from the paths alone, so that a mistake in the product's geometry can't hide itself. */
function abut(a, b, dimensions) {
  const span = (zone, axis) => {
    const bits = [...zone].filter((_, index) => index % dimensions === axis)
    const low = bits.reduce((sum, bit, index) => sum + Number(bit) / 2 ** (index + 1), 0)
    return [low, low + 2 ** -bits.length]
  }
  const axes = Array.from({ length: dimensions }, (_, axis) => [span(a, axis), span(b, axis)])
  const apart = axes.filter(([x, y]) => x[1] <= y[0] || y[1] <= x[0])
  return apart.length === 1 && apart.every(([x, y]) => x[1] % 1 === y[0] || y[1] % 1 === x[0])
}

/** The zones tile the space, one to a member; neighbourhood is mutual and true; each route ends at the owner. */
export function checkOverlay(world, keys = ['a', 'b', 'c', 'd', 'e']) {
  const { members } = world
  const layout = members.map(({ id, can }) => `${id}:${can.table.zones.map((zone) => `[${zone}]`)}`).join(' ')
  for (const { id, can } of members) assert.equal(can.table.zones.length, 1, `${id} has not one zone: ${layout}`)
  const zones = members.map(({ can }) => can.table.zones[0]).sort()
  assert.ok(!zones.some((zone, index) => zones[index + 1]?.startsWith(zone)), `zones overlap: ${layout}`)
  assert.equal(
    zones.reduce((area, zone) => area + 2 ** -zone.length, 0),
    1,
    `zones leave a hole: ${layout}`
  )
  for (const { id, can } of members) {
    const expected = members.filter((other) =>
      abut(can.table.zones[0], other.can.table.zones[0], can.config.dimensions)
    )
    const known = can.neighbours().map(({ peer }) => peer)
    assert.deepEqual(
      known.sort(),
      expected.map((other) => other.id).sort(),
      `${id} has the wrong neighbours: ${layout}`
    )
    assert.deepEqual(can.context.held.awaiting(), [], `${id} still awaits entries`)
  }
  for (const node of world.live)
    for (const key of keys) assert.equal(world.path(node, key).at(-1), world.authority(key))
}

/** Each subscriber has exactly one upstream, each interest bit a subscriber, and each chain ends at the authority. */
export function checkTrees(world, keys) {
  for (const key of keys) {
    const stateOf = (node) => node.cup.cache.states.get(key)
    const upstreamOf = (node) => stateOf(node)?.phase.upstream?.subscribed && stateOf(node).phase.upstream.peer
    for (const node of world.live) {
      const state = stateOf(node)
      const upstreams = world.live.filter((other) => stateOf(other)?.interest?.has(node.id)).map(({ id }) => id)
      assert.deepEqual(
        upstreams,
        upstreamOf(node) ? [upstreamOf(node)] : [],
        `${node.id} has the wrong upstreams of ${key}`
      )
      if (node.cup.watches.has(state))
        assert.ok(
          upstreamOf(node) || state.phase.is === 'authority',
          `${node.id} watches ${key} without a subscription`
        )
      for (const peer of state?.interest ?? [])
        assert.ok(world.node(peer).alive, `${node.id} pushes to the dead ${peer}`)
      if (!upstreamOf(node)) continue
      let at = node
      for (let hops = 0; upstreamOf(at) && hops <= world.live.length; hops++) at = world.node(upstreamOf(at))
      assert.equal(at.id, world.authority(key).id, `${node.id}'s subscription to ${key} doesn't start at the authority`)
    }
  }
}

/** Each live entry of the authority is at as many members as the overlay is set to keep. */
export function checkCopies(world, keys) {
  for (const key of keys) {
    const authority = world.authority(key)
    // Heirs are linked members, of which there are always two.
    const linked = Math.max(authority.can.table.members().length + 1, 3)
    const wanted = Math.min(authority.can.config.copies, world.members.length, linked)
    for (const { record } of authority.cup.directory.fresh(key, world.clock.now())) {
      const holders = world.members.filter(({ cup }) => cup.directory.get(key, record.provider) !== undefined)
      assert.ok(holders.length >= wanted, `${key} of ${record.provider} has only ${holders.length} holders`)
    }
  }
}

/** With nothing provided or watched any more, no node holds anything. */
export function checkDrained(world) {
  for (const { id, cup } of world.live) {
    const held = {
      keys: cup.cache.states.size,
      listings: cup.directory.listings.size,
      interest: cup.interest.bits.total,
      pending: cup.keys.pending.size,
      upstreams: cup.keys.upstreams.total,
      owed: cup.requests.owedTotal,
      requests: cup.requests.size,
      queued: cup.outbox.size(),
      watches: cup.watches.count
    }
    const left = Object.entries(held).filter(([, count]) => count !== 0)
    assert.deepEqual(left, [], `${id} has not drained`)
  }
}
