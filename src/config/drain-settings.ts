import { choice, MIB, pattern, type Setting, text, toggle, url, whole } from './setting.js';

const topic = (name: string): Setting<string> =>
  pattern(
    /^([a-zA-Z0-9-][\w.-]{0,248})?$/,
    'a topic name, or empty to leave it out',
    text(name, `The topic that holds ${name}.`),
  );

export const KAFKA_SETTINGS = {
  brokers: text('', 'host:port, with commas between them.', { flag: '--brokers <hosts>' }),
  topics: { pageViews: topic('page_view_events'), listens: topic('listen_events'), auths: topic('auth_events') },
  outageSeconds: whole(60, 1, 'How long brokers may be away once the drain has begun.'),
  tls: {
    enabled: toggle(false, 'Connect with TLS.', { flag: '--tls' }),
    caFile: text('', "A PEM file of authorities to trust; Node's own when empty."),
    certFile: text('', "A PEM file with the client's certificate."),
    keyFile: text('', "A PEM file with the client's key."),
  },
  sasl: {
    mechanism: choice(
      ['none', 'PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512', 'OAUTHBEARER', 'AWS_MSK_IAM'],
      'How to log in.',
    ),
    allowPlaintext: toggle(false, 'Send a password or a token without TLS, as a mesh that encrypts may need.'),
    username: text('', 'The SASL user, or the client id for the token endpoint.'),
    password: text('', 'The SASL password, or the client secret for the token endpoint.', { sensitive: true }),
    passwordFile: text('', 'A file that holds the SASL password or the client secret.'),
    tokenFile: text('', 'For OAUTHBEARER: a file that holds the token. It is read again at each login.'),
    tokenEndpoint: url('For OAUTHBEARER: where to get tokens, by the client credentials grant.'),
    scope: text('', 'The scope to ask the token endpoint for.'),
    region: text('', "For AWS_MSK_IAM: the cluster's region. Default: AWS_REGION."),
  },
};

export const DRAIN_SETTINGS = {
  from: text('', 'Files of one message a line, named after the topics, in place of brokers.', {
    flag: '--from <location>',
  }),
  raw: text('', 'Where raw CSV goes.', { flag: '--raw <location>' }),
  clean: text('', 'Where clean CSV goes.', { flag: '--clean <location>' }),
  follow: toggle(false, 'Keep draining until stopped.', { flag: '--follow' }),
  acceptLoss: toggle(false, 'Go on after messages were lost, and record the loss.', { flag: '--accept-loss' }),
  flushBytes: whole(32 * MIB, 1, 'Commit when this much CSV is waiting.'),
  flushSeconds: whole(60, 1, 'Commit at least this often while messages arrive.'),
  guardFormulas: toggle(true, "Put ' before clean text that a spreadsheet would take for a formula."),
};
