/** A part of a node. It can reach its layer's context and the collaborators that it names, and nothing else. */
export abstract class Part<Context, Collaborators = object> {
  protected readonly parts: Readonly<Context & Collaborators>

  constructor(context: Context, collaborators?: Collaborators) {
    this.parts = Object.assign({}, context, collaborators)
  }
}
