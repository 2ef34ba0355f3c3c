import { URLExt } from '@jupyterlab/coreutils';
import { ServerConnection } from '@jupyterlab/services';

/** Gets JSON from a route of `batlab.widgets.server`. */
export async function getFromServer<T>(route: string, query: Record<string, string> = {}): Promise<T> {
  const settings = ServerConnection.makeSettings();
  const address = URLExt.join(settings.baseUrl, 'batlab', route) + URLExt.objectToQueryString(query);
  const response = await ServerConnection.makeRequest(address, {}, settings);
  if (!response.ok) {
    throw await ServerConnection.ResponseError.create(response);
  }
  return (await response.json()) as T;
}
