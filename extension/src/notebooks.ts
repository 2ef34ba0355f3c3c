/** Copies of the notebooks that come with BATLab. Nothing here overwrites a file. */

import { PathExt } from '@jupyterlab/coreutils';
import type { Contents } from '@jupyterlab/services';

import { getFromServer } from './server';

interface INotebooks {
  template: unknown;
  folder: string;
  tutorials: Record<string, unknown>;
}

async function namesIn(contents: Contents.IManager, folder: string): Promise<Set<string>> {
  const listing = await contents.get(folder, { content: true });
  return new Set((listing.content as Contents.IModel[]).map(({ name }) => name));
}

function saveNotebook(contents: Contents.IManager, path: string, content: unknown): Promise<Contents.IModel> {
  return contents.save(path, { type: 'notebook', format: 'json', content });
}

/** Writes the template under a free name, and returns its path. */
export async function copyTemplate(contents: Contents.IManager, parent: string): Promise<string> {
  const { template } = await getFromServer<INotebooks>('notebooks');
  const taken = new Set([...(await namesIn(contents, parent))].map((name) => name.toLowerCase()));
  let name = 'analysis.ipynb';
  for (let number = 2; taken.has(name); number++) {
    name = `analysis-${number}.ipynb`;
  }
  return (await saveNotebook(contents, PathExt.join(parent, name), template)).path;
}

/** Writes the tutorials that are missing, and returns the path of the first. */
export async function copyTutorials(contents: Contents.IManager, parent: string): Promise<string> {
  const { folder, tutorials } = await getFromServer<INotebooks>('notebooks');
  const target = PathExt.basename(parent) === folder ? parent : PathExt.join(parent, folder);
  if (target !== parent && !(await namesIn(contents, parent)).has(folder)) {
    await contents.save(target, { type: 'directory' });
  }
  const present = await namesIn(contents, target);
  for (const [name, content] of Object.entries(tutorials)) {
    if (!present.has(name)) {
      await saveNotebook(contents, PathExt.join(target, name), content);
    }
  }
  return PathExt.join(target, Object.keys(tutorials)[0]);
}
