/**
 * Bundles the packages that only the command needs into dist/vendor, so that an application doesn't install them.
 * They are those that dist/ imports and package.json lists under `devDependencies` alone.
 */
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { isBuiltin } from 'node:module'
import { join, posix } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const ROOT = fileURLToPath(new URL('..', import.meta.url))
const DIST = join(ROOT, 'dist')
const VENDOR = join(DIST, 'vendor')
/** The folders that no entry point of the library imports. */
const COMMAND = /^(cli|ui|conformance|sim\/experiments)\//
/** An import or export statement, or an `import()`, up to the package that it names. tsc puts a statement on one line. */
const IMPORT = /(^(?:import|export)\b.* from |^import |\bimport\()['"]([@\w][^'"]*)['"]/gm
/** The bundled CommonJS modules call `require` for Node's own. */
const REQUIRE = "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);"

const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
const packageOf = (specifier) => /^(@[^/]+\/)?[^/]+/.exec(specifier)[0]
const fileOf = (specifier) => specifier.replace('@', '').replaceAll(/\W/g, '-')

/** Points dist/'s imports of packages that won't be installed at dist/vendor, and gives what they named. */
function redirectImports() {
  const { dependencies, peerDependencies, optionalDependencies, devDependencies } = manifestOf(ROOT)
  const installed = { ...dependencies, ...peerDependencies, ...optionalDependencies }
  const specifiers = new Set()
  const files = readdirSync(DIST, { recursive: true }).map((file) => file.replaceAll('\\', '/'))
  for (const file of files.filter((each) => each.endsWith('.js'))) {
    const text = readFileSync(join(DIST, file), 'utf8')
    const redirected = text.replace(IMPORT, (whole, lead, specifier) => {
      const name = packageOf(specifier)
      if (isBuiltin(specifier) || name in installed) return whole
      if (!COMMAND.test(file)) throw new Error(`dist/${file} is part of the library, so ${name} must be a dependency`)
      if (!(name in devDependencies)) throw new Error(`dist/${file} imports ${name}, which package.json doesn't list`)
      specifiers.add(specifier)
      return `${lead}'${posix.relative(posix.dirname(file), 'vendor')}/${fileOf(specifier)}.js'`
    })
    if (redirected !== text) writeFileSync(join(DIST, file), redirected)
  }
  return [...specifiers]
}

/** Each bundle's entry names its exports, since `export *` would lose those of a CommonJS package. */
const entries = {
  name: 'entries',
  setup(bundler) {
    bundler.onResolve({ filter: /^entry:/ }, ({ path }) => ({ path: path.slice('entry:'.length), namespace: 'entry' }))
    bundler.onLoad({ filter: /./, namespace: 'entry' }, async ({ path }) => {
      const names = Object.keys(await import(path)).filter((name) => /^[\w$]+$/.test(name))
      return { contents: `export { ${names} } from '${path}'`, resolveDir: ROOT }
    })
  }
}

/** A package's name, version and licence, with the texts that it ships. */
function noticeOf(folder) {
  const { name, version, license, homepage } = manifestOf(folder)
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|copying|notice)/i.test(file))
  const texts = files.map((file) => readFileSync(join(folder, file), 'utf8').trim())
  if (license === undefined && texts.length === 0) throw new Error(`${name} has no licence, and so can't be bundled`)
  if (texts.length === 0) texts.push(`The package has no licence file. Its home is ${homepage ?? 'not named'}.`)
  return [`${name} ${version}: ${license ?? 'see below'}`, ...texts].join('\n\n')
}

function writeLicences(inputs) {
  const folders = inputs.flatMap((input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? [])
  const notices = [...new Set([...new Set(folders)].map((folder) => noticeOf(join(ROOT, folder))))].sort()
  const heading = 'The files in this folder are built from the following packages, each under its own licence.'
  writeFileSync(join(VENDOR, 'LICENSES.txt'), `${[heading, ...notices].join(`\n\n${'='.repeat(80)}\n\n`)}\n`)
}

/** To be run on what tsc has just written. */
export async function vendor() {
  rmSync(VENDOR, { recursive: true, force: true })
  mkdirSync(VENDOR)
  const { metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: redirectImports().map((specifier) => ({ in: `entry:${specifier}`, out: fileOf(specifier) })),
    outdir: VENDOR,
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    minify: true,
    keepNames: true,
    banner: { js: REQUIRE },
    plugins: [entries],
    metafile: true
  })
  writeLicences(Object.values(metafile.outputs).flatMap(({ inputs }) => Object.keys(inputs)))
}
