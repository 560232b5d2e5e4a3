import type { Action, CapacityLevel, View } from '../contract.ts'
import { keyFault, MAX_NODES } from '../contract.ts'
import { byId, html, quoted } from '../dom.ts'
import type { Session } from '../session.ts'
import { count, describeNode } from '../words.ts'

const STEADY_INTERVAL = 1200
/** What a node can do only once. Pressed again, the button would fail, or hit the node that is chosen next. */
const FINAL = ['withdraw', 'leave', 'crash']
const TOUCH = matchMedia('(pointer: coarse)')

/** Leaves a list alone if it is right, since to replace its options would close it under the user's hand. */
function setOptions(list: HTMLElement, options: Array<[value: string, label: string]>): void {
  const values = JSON.stringify(options)
  if (list.dataset.options === values) return
  list.dataset.options = values
  list.replaceChildren(...options.map(([value, label]) => html('option', { value }, label)))
}

/** The panel from which one acts on the network, and the key's field. */
export class Controls {
  private readonly session: Session
  private readonly keyField = byId<HTMLInputElement>('key')
  private readonly nodeField = byId<HTMLSelectElement>('node')
  private readonly capacity = byId<HTMLSelectElement>('capacity')
  private node = 0
  /** Actions of ours that are yet to be shown. */
  private unfinished = 0

  constructor(session: Session) {
    this.session = session
    const field = (id: string): string => byId<HTMLInputElement>(id).value
    const actions: Record<string, (key: string, node: number) => Action> = {
      lookup: (key, node) => ({ type: 'lookup', key, node }),
      provide: (key, node) => ({ type: 'provide', key, node, value: field('value'), ttl: Number(field('ttl')) }),
      withdraw: (key, node) => ({ type: 'withdraw', key, node }),
      leave: (_, node) => ({ type: 'leave', node }),
      crash: (_, node) => ({ type: 'crash', node }),
      crowd: (key) => ({ type: 'crowd', key }),
      add: () => ({ type: 'add' })
    }
    for (const [id, action] of Object.entries(actions)) {
      byId(id).addEventListener('click', ({ detail }) => {
        if (byId(id).ariaDisabled === 'true' || (FINAL.includes(id) && detail > 1)) return
        session.warn('')
        if (this.takeKey()) void this.act(action(session.key, this.node))
      })
    }
    this.keyField.addEventListener('change', () => this.takeKey())
    this.keyField.addEventListener('input', () => this.keyField.setAttribute('aria-invalid', 'false'))
    this.keyField.addEventListener('keydown', ({ key, isComposing }) => {
      // A phone's keyboard covers the map for as long as the field has the focus.
      if (key === 'Enter' && !isComposing && TOUCH.matches && this.takeKey()) this.keyField.blur()
    })
    this.nodeField.addEventListener('change', () => session.select(Number(this.nodeField.value)))
    this.capacity.addEventListener('change', () => {
      session.warn('')
      void this.act({ type: 'capacity', node: this.node, level: this.capacity.value as CapacityLevel })
    })
    setInterval(() => this.lookUpAtRandom(), STEADY_INTERVAL)
  }

  showKey(key: string): void {
    this.keyField.value = key
    this.keyField.ariaInvalid = 'false'
  }

  render(view: View, selected: number): void {
    const node = view.nodes.find(({ id }) => id === selected)
    if (this.unfinished === 0 || selected !== this.node) this.capacity.value = node?.capacity ?? 'full'
    this.node = selected
    setOptions(
      this.nodeField,
      view.nodes.map(({ id }) => [String(id), `Node ${id}`])
    )
    setOptions(
      byId('keys'),
      view.keys.map((key) => [key, ''])
    )
    this.nodeField.value = String(selected)
    byId('node-state').textContent = node === undefined ? '' : describeNode(node)
    // They still answer a press, with the server's reason.
    const unavailable = {
      withdraw: node?.provides !== true,
      add: view.nodes.length >= MAX_NODES,
      leave: view.nodes.length < 2,
      crash: view.nodes.length < 2
    }
    for (const [id, dimmed] of Object.entries(unavailable)) byId(id).classList.toggle('dimmed', dimmed)

    const rows = view.directory.map(({ node, value }) => {
      const gone = view.nodes.some(({ id }) => id === node) ? '' : ' (gone)'
      return html('li', { title: value }, html('span', {}, `Node ${node}${gone}`), value === '' ? '' : quoted(value))
    })
    byId('directory').replaceChildren(...rows)
    byId('directory-count').textContent = count(rows.length, 'provider')
  }

  /** Follows the key in the field, and tells whether it is one. */
  private takeKey(): boolean {
    const key = this.keyField.value.toWellFormed().normalize('NFC')
    const fault = keyFault(key)
    this.keyField.ariaInvalid = String(fault !== undefined)
    if (fault !== undefined) this.session.warn(fault)
    else if (key !== this.session.key) this.session.follow(key)
    return fault === undefined
  }

  private async act(action: Action): Promise<void> {
    const blocked = FINAL.includes(action.type) ? FINAL.map((id) => byId(id)) : []
    this.unfinished++
    for (const button of blocked) button.ariaDisabled = 'true'
    const done = await this.session.act(action)
    for (const button of blocked) button.ariaDisabled = 'false'
    this.unfinished--
    if (!done) byId<HTMLInputElement>('steady').checked = false
    this.session.select(this.node)
  }

  /** It waits for the picture, so that the picture never falls behind. */
  private lookUpAtRandom(): void {
    const { view, key, idle } = this.session
    const node = view?.nodes[Math.floor(Math.random() * view.nodes.length)]?.id
    if (!byId<HTMLInputElement>('steady').checked || !idle || this.unfinished > 0 || node === undefined) return
    void this.act({ type: 'lookup', key, node })
  }
}
