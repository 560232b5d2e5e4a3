import { existsSync } from 'node:fs'
import { readdir, readFile } from 'node:fs/promises'
import { extname, sep } from 'node:path'

export interface Asset {
  readonly type: string
  readonly body: Buffer
}

/** The same folder whether this file runs from src/ or from dist/: a browser needs the compiled scripts. */
const FOLDER = new URL('../../dist/ui/page/', import.meta.url)
const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml'
}

/** The page's files by their routes. All are read at the start, so that no request ever names a file. */
export async function loadAssets(): Promise<Map<string, Asset>> {
  if (!existsSync(new URL('index.html', FOLDER))) throw new Error('The live view is not built: run `npm run build`')
  const assets = new Map<string, Asset>()
  for (const path of await readdir(FOLDER, { recursive: true })) {
    const name = path.replaceAll(sep, '/')
    const type = TYPES[extname(name)]
    const route = name === 'index.html' ? '/' : `/${name}`
    if (type !== undefined) assets.set(route, { type, body: await readFile(new URL(name, FOLDER)) })
  }
  return assets
}
