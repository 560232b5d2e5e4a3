// The places in a Markdown page that hold each part's summary, and the CSV file beside it that holds every figure.
import { existsSync, readFileSync, writeFileSync } from 'node:fs'

const HEADER = 'part,table,work,nodes,system,figure,value'

const quoted = (cell) => (cell.includes(',') ? `"${cell}"` : cell)

function split(file, part) {
  const [opening, closing] = [`<!-- results: ${part} -->`, `<!-- end of results: ${part} -->`]
  const text = readFileSync(file, 'utf8')
  const start = text.indexOf(opening)
  const end = text.indexOf(closing, start)
  if (start === -1 || end === -1) throw new Error(`${file} lacks the lines ${opening} and ${closing}`)
  return [text.slice(0, start + opening.length), text.slice(end)]
}

export function checkPage(file, parts) {
  for (const part of parts) split(file, part)
}

export function writePage(file, part, summary, figures) {
  const [before, after] = split(file, part)
  writeFileSync(file, [before, summary, after].join('\n\n'))
  const data = `${file.replace(/\.md$/, '')}.csv`
  const earlier = existsSync(data) ? readFileSync(data, 'utf8').trimEnd().split('\n').slice(1) : []
  const others = earlier.filter((line) => !line.startsWith(`${part},`))
  const lines = figures.map((row) => [part, ...row].map(quoted).join())
  writeFileSync(data, `${[HEADER, ...others, ...lines].join('\n')}\n`)
}
