/** The child's side of `NodeProcess`: answers its calls with these methods. A generator's items go one by one. */
export function serve(node, methods) {
  process.on('message', async ({ id, method, args }) => {
    const reply = (outcome) => process.connected && process.send({ id, ...outcome })
    try {
      const result = await methods[method](...args)
      if (result?.[Symbol.asyncIterator] === undefined) return reply({ result })
      for await (const item of result) reply({ item })
      reply({})
    } catch ({ name, message }) {
      reply({ error: { name, message } })
    }
  })
  // A running node must not outlive its parent. One that has stopped must end by itself.
  process.on('disconnect', () => node.status === 'stopped' || process.exit(1))
  process.send({ id: 0, result: methods.identity() })
}
