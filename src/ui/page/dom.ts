import type { Phrase } from './contract.ts'

type Attributes = Record<string, string | number>
/** A string always becomes a text node, never markup. */
export type Content = Node | string

export function setAttributes<E extends Element>(element: E, attributes: Attributes): E {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value))
  return element
}

export function html(tag: string, attributes: Attributes = {}, ...content: Content[]): HTMLElement {
  const element = setAttributes(document.createElement(tag), attributes)
  element.append(...content)
  return element
}

export function svg(tag: string, attributes: Attributes = {}, ...content: Content[]): SVGElement {
  const element = setAttributes(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes)
  element.append(...content)
  return element
}

export function byId<E extends Element = HTMLElement>(id: string): E {
  const element = document.querySelector<E>(`#${id}`)
  if (element === null) throw new Error(`The page has no #${id}`)
  return element
}

function shorten(text: string, most: number): string {
  const characters = [...text]
  return characters.length > most ? `${characters.slice(0, most - 1).join('')}…` : text
}

/** A key or a value within a sentence, isolated so that its writing direction can't reorder the words around it. */
export function quoted(text: string): HTMLElement {
  return html('bdi', { class: 'quoted' }, shorten(text, 40))
}

export function phrases(text: readonly Phrase[]): Content[] {
  return text.map((each) => {
    if (typeof each === 'string') return each
    return 'quoted' in each ? quoted(each.quoted) : html('strong', {}, each.term)
  })
}
