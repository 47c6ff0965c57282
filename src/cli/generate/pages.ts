// The 22 pages of eventsim, the simulator that made the real logs, and the ways from one to the next.

type Auth = 'Logged In' | 'Logged Out' | 'Guest' | 'Cancelled';

export interface SitePage {
  name: string;
  method: 'GET' | 'PUT';
  status: number;
  auth: Auth;
}

const shown = (name: string, auth: Auth = 'Logged In'): SitePage => ({ name, method: 'GET', status: 200, auth });
/** A form that is sent, and answered with a redirect. */
const sent = (name: string, auth: Auth = 'Logged In'): SitePage => ({ name, method: 'PUT', status: 307, auth });

export const PLAY: SitePage = { ...sent('NextSong'), status: 200 };
export const ADVERT = shown('Roll Advert');
export const LOGOUT = sent('Logout');

export const LOGIN = [sent('Login', 'Logged Out')];
export const REGISTRATION = [shown('Register', 'Guest'), sent('Submit Registration', 'Guest')];

/** The pages on which a user changes what they pay for. The change holds from the event after the last of them. */
export const CHANGES = {
  paid: [shown('Upgrade'), sent('Submit Upgrade')],
  free: [shown('Downgrade'), sent('Submit Downgrade')],
  cancelled: [sent('Cancel'), shown('Cancellation Confirmation', 'Cancelled')],
};

/** What a user does between songs. One that is listed several times is so much more likely. */
export const DETOURS: SitePage[][] = [
  ...Array<SitePage[]>(4).fill([shown('Home')]),
  ...Array<SitePage[]>(4).fill([sent('Thumbs Up')]),
  [sent('Thumbs Down')],
  [{ ...sent('Add to Playlist'), status: 200 }],
  [sent('Add Friend')],
  [shown('Settings'), sent('Save Settings')],
  [shown('Help')],
  [shown('About')],
  [{ ...shown('Error'), status: 404 }],
];
