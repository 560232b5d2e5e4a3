// Prints how many bytes CUP adds to a browser's bundle: a libp2p node with the two services, less one without them.
import { fileURLToPath } from 'node:url'
import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'

const node = (imports, services) => `
  import { noise } from '@chainsafe/libp2p-noise'
  import { webSockets } from '@libp2p/websockets'
  import { yamux } from '@libp2p/yamux'
  import { createLibp2p } from 'libp2p'
  ${imports}
  globalThis.node = await createLibp2p({
    transports: [webSockets()], connectionEncrypters: [noise()], streamMuxers: [yamux()], services: { ${services} }
  })`

async function sizeOf(contents) {
  const resolveDir = fileURLToPath(new URL('.', import.meta.url))
  const options = { bundle: true, minify: true, format: 'esm', platform: 'browser', write: false }
  const [{ contents: bytes }] = (await build({ stdin: { contents, resolveDir }, ...options })).outputFiles
  return { minified: bytes.length, gzipped: gzipSync(bytes, { level: 9 }).length }
}

const without = await sizeOf(node('', ''))
const both = await sizeOf(node("import { can, cup } from 'libp2p-cup'", "can: can({ mode: 'client' }), cup: cup()"))
const added = { minified: both.minified - without.minified, gzipped: both.gzipped - without.gzipped }

for (const [name, { minified, gzipped }] of Object.entries({ 'libp2p alone': without, 'with CUP': both, added })) {
  console.log(`${name}: ${(minified / 1000).toFixed(1)} kB minified, ${(gzipped / 1000).toFixed(1)} kB gzipped`)
}
