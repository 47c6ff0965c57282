import assert from 'node:assert/strict';
import { cpSync, existsSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { assertFollows, assertNothingIsMissing, catalogSuite, lakeIn, TABLES } from '../support/catalog-suite.js';
import { copyOf, filesIn, tempFolder, writeFiles } from '../support/files.js';
import { filesThatMention, startNights } from '../support/history.js';
import { readWithPyiceberg } from '../support/iceberg/readers.js';
import { playHistories } from '../support/model/histories.js';
import { OAUTH_CLIENT, startTokenEndpoint } from '../support/oauth-server.js';
import { ON_DISK } from '../support/places.js';
import { assertRefused, sparkify, sparkifyOk } from '../support/process.js';
import { startProxy } from '../support/proxy.js';
import { play } from '../support/records.js';
import { restError, startRestCatalog } from '../support/rest-catalog/server.js';
import { startS3 } from '../support/s3-server.js';
import { FIRST_NIGHT, night } from '../support/small-lake.js';
import { followPage } from '../support/tutorial.js';

describe('--rest-catalog', () => {
  let s3, server, proxy;
  before(async () => {
    s3 = await startS3();
    server = await startRestCatalog(s3);
    proxy = await startProxy(server.endpoint);
  });
  after(() => Promise.all([proxy?.stop(), server?.stop(), s3?.stop()]));

  function open(name = server.newNamespace()) {
    const tables = `namespaces/${name.replaceAll('.', '%1F')}/tables`;
    const metadataOf = async (table) => (await server.request('GET', `${tables}/${table}`)).metadata;
    return {
      name,
      proxy,
      flags: { 'catalog.rest.url': proxy.endpoint, 'catalog.rest.namespace': name },
      leaving: { 'catalog.rest.url': '' },
      pyiceberg: { type: 'rest', uri: server.endpoint },
      tableNames: async () => ((await server.request('GET', tables))?.identifiers ?? []).map((one) => one.name).sort(),
      metadataOf,
      propertiesOf: async (table) => (await metadataOf(table)).properties,
      async create(table) {
        await server.request('POST', 'namespaces', { namespace: [name] });
        const schema = { type: 'struct', fields: [{ id: 1, name: 'id', type: 'long', required: false }] };
        await server.request('POST', tables, { name: table, schema, properties: { comment: 'Staff' } });
      },
      drop: (table) => server.request('DELETE', `${tables}/${table}`),
      setProperty: (table, key, value) =>
        server.request('POST', `${tables}/${table}`, {
          requirements: [],
          updates: [{ action: 'set-properties', updates: { [key]: value } }],
        }),
      isWrite: ({ method }) => method !== 'GET',
      replies: {
        fault: restError(422, 'UnprocessableEntityException'),
        denial: restError(403, 'ForbiddenException'),
        conflict: restError(409, 'CommitFailedException'),
      },
    };
  }

  describe('as any catalogue', () => catalogSuite(open));

  it('follows any history of nights, accidents and commands @long', async () => {
    proxy.handler = proxy.pass;
    const plan = { formats: 'parquet,iceberg', histories: 3, maxCommands: 60, firstSeed: 2000 };
    assert.ok(!Object.values(await playHistories({ ...plan, openCatalog: open })).includes(0));
  });

  describe('by itself', () => {
    let catalog;
    beforeEach(() => {
      catalog = open();
      proxy.handler = proxy.pass;
      proxy.requests.length = 0;
    });

    const takeWrites = () =>
      proxy.requests
        .splice(0)
        .filter(catalog.isWrite)
        .map(({ method, url }) => `${method} ${url.replace(/.*namespaces\/\w+|\/v1/, '')}`);

    /** Changes the server's answer to the first request. Others go to `otherwise`. */
    function configure(change, otherwise = proxy.pass) {
      proxy.handler = async (exchange) => {
        if (!exchange.url.startsWith('/v1/config')) return otherwise(exchange);
        const config = JSON.parse((await exchange.forward()).body);
        exchange.reply({ status: 200, body: JSON.stringify({ ...config, ...change(config, exchange) }) });
      };
    }

    it('commits all tables in one transaction, whatever has changed', async () => {
      const lake = await lakeIn(catalog, { events: true });
      for (const step of [
        () => lake.write(night(1)).then(() => lake.run()),
        () => lake.tag('closed'),
        () => lake.run({ columns: 'users.since:timestamp=registration' }),
        () => lake.rollBack(2),
        () => lake.run({ idType: 'string' }),
        () => lake.erase(['101']),
      ]) {
        takeWrites();
        await step();
        assert.deepEqual(takeWrites(), ['POST /transactions/commit'], String(step));
      }
    });

    const refuseTransactions = (exchange) =>
      exchange.url.includes('transactions') ? exchange.reply({ status: 404 }) : proxy.pass(exchange);
    for (const [title, change, tried] of [
      ['lists no transactions', ({ endpoints }) => ({ endpoints: endpoints.filter((one) => !/trans/.test(one)) }), []],
      ['lists nothing, and has none', () => ({ endpoints: undefined }), ['POST /transactions/commit']],
    ]) {
      it(`commits one table after another to a server that ${title}`, async () => {
        configure(change, refuseTransactions);
        const lake = await lakeIn(catalog);
        await lake.write(night(1));
        takeWrites();
        await lake.run();
        const eachTable = ['songplays', 'time', 'users'].map((table) => `POST /tables/${table}`);
        assert.deepEqual(takeWrites().sort(), [...eachTable, ...tried]);
        await assertFollows(catalog, lake.job.output);
      });
    }

    it('reads the tables again when the answer to a commit is lost', async () => {
      const lake = await lakeIn(catalog);
      await lake.write(night(1));
      takeWrites();
      proxy.handler = async ({ forward, reply, response, method }) => {
        const answer = await forward();
        return method === 'POST' ? response.destroy() : reply(answer);
      };
      await lake.run();
      assert.deepEqual(takeWrites(), ['POST /transactions/commit']);
      await assertFollows(catalog, lake.job.output);
    });

    it('asks for the warehouse, uses the prefix that the server gives, and takes a namespace with levels', async () => {
      catalog = open(`company.${catalog.name}`);
      const prefixOf = ({ url }) => `${new URL(url, proxy.endpoint).searchParams.get('warehouse').length}/main`;
      configure(
        (_, exchange) => ({ overrides: { prefix: prefixOf(exchange) } }),
        async (exchange) => {
          assert.match(exchange.url, /^\/v1\/12\/main\//);
          exchange.reply(await exchange.forward(exchange.url.replace('/12/main', '')));
        },
      );
      const flags = { 'catalog.rest.url': `${proxy.endpoint}/v1/`, 'catalog.rest.warehouse': 's3://a b&c#d' };
      const lake = await lakeIn(catalog, flags);
      await lake.erase([39n]);
      await assertFollows(catalog, lake.job.output);
    });

    it('follows a lake on S3 with every format, and pyiceberg reads it there', async () => {
      const lake = await lakeIn(catalog, { formats: 'parquet,delta,iceberg' }, s3);
      await lake.write(night(1));
      await lake.run();
      await assertFollows(catalog, await lake.download());
      const [plays] = await readWithPyiceberg(
        [{ path: `${catalog.name}.songplays` }],
        s3.endpoint,
        'pyiceberg',
        catalog.pyiceberg,
      );
      assert.deepEqual(plays.map(({ user_id }) => user_id).sort(), [101, 39]);
      assert.deepEqual(await lake.verify(), []);
    });

    it('takes in a lake that has a history, and drops the tables with their format', async () => {
      const lake = await lakeIn({ flags: {} }, { formats: 'parquet,iceberg' });
      await lake.tag('first');
      await lake.write(night(1));
      await lake.run();
      await lake.run(catalog.flags);
      await assertFollows(catalog, lake.job.output);
      await lake.run({ formats: 'parquet', 'checks.accept': 'dropped_format' });
      assert.deepEqual(await catalog.tableNames(), []);
      assert.deepEqual(
        filesIn(lake.job.output).filter((path) => path.startsWith('iceberg')),
        [],
      );
      await lake.run({ formats: 'parquet,iceberg' });
      await assertFollows(catalog, lake.job.output);
    });

    it('follows a lake that is restored from a backup, or deleted and made anew', async () => {
      const lake = await lakeIn(catalog);
      const { output } = lake.job;
      const backup = copyOf(output);
      for (const number of [1, 2]) await lake.write(night(number)).then(() => lake.run());
      rmSync(output, { recursive: true });
      cpSync(backup, output, { recursive: true });
      await lake.run();
      await assertFollows(catalog, output);
      rmSync(output, { recursive: true });
      await lake.run({ formats: 'iceberg', ...catalog.flags });
      await assertFollows(catalog, output);
    });

    it("refuses a run after another program's commit, until --overwrite takes it back and deletes its files", async () => {
      const lake = await lakeIn(catalog);
      await catalog.setProperty('songs', 'tier', 'gold');
      const appends = ['songs', 'users'].map((table) => ({ path: `${catalog.name}.${table}` }));
      assert.deepEqual(await readWithPyiceberg(appends, s3.endpoint, 'append', catalog.pyiceberg), [[], []]);
      await lake.write(night(1));
      await assert.rejects(lake.run(), { exitCode: 3, message: /--overwrite/ });
      assert.equal((await catalog.metadataOf('songplays')).refs.main['snapshot-id'], 1);
      await lake.run({ overwrite: true });
      await assertFollows(catalog, lake.job.output);
      assert.equal((await catalog.propertiesOf('songs')).tier, 'gold');
      await lake.erase([39n]);
      assert.deepEqual(await filesThatMention(lake.job.output, new RegExp(play().firstName)), []);
    });

    it("recovers from the loss of the catalogue's files in the lake, and from damage to them", async () => {
      const lake = await lakeIn(catalog);
      const pathsIn = (table, pattern) =>
        filesIn(lake.job.output)
          .filter((name) => name.startsWith(`iceberg/${table}/metadata/`) && pattern.test(basename(name)))
          .map((name) => join(lake.job.output, name));
      for (const path of pathsIn('users', /^0.*json$/)) rmSync(path);
      for (const path of pathsIn('songs', /^0.*json$/)) writeFileSync(path, '{');
      await catalog.drop('songs');
      await lake.run();
      await assertFollows(catalog, lake.job.output);

      rmSync(pathsIn('time', /^rest-catalog/)[0]);
      await assert.rejects(lake.run(), { exitCode: 3, message: /--overwrite/ });
      await lake.run({ overwrite: true });
      await assertFollows(catalog, lake.job.output);
      await lake.run();
    });

    const update = (table, ...updates) =>
      server.request('POST', `namespaces/${catalog.name}/tables/${table}`, { requirements: [], updates });

    it('holds all tables back for a snapshot whose files lie elsewhere, until --overwrite', async () => {
      const lake = await lakeIn(catalog);
      const [own] = (await catalog.metadataOf('songs')).snapshots;
      const snapshot = { ...own, 'snapshot-id': 2 ** 62, 'sequence-number': 2, summary: { operation: 'append' } };
      await update('songs', { action: 'add-snapshot', snapshot });
      await lake.write(night(1));
      await assert.rejects(lake.run(), { exitCode: 3, message: /Another program has committed to songs/ });
      assert.equal((await catalog.metadataOf('songplays')).refs.main['snapshot-id'], 1);
      await lake.run({ overwrite: true });
      await assertFollows(catalog, lake.job.output);
    });

    it('lets the catalogue expire old snapshots by itself', async () => {
      const lake = await lakeIn(catalog);
      await lake.write(night(1)).then(() => lake.run());
      await update('users', { action: 'remove-snapshots', 'snapshot-ids': [1] });
      takeWrites();
      await lake.write(night(2)).then(() => lake.run());
      assert.deepEqual(takeWrites(), ['POST /transactions/commit']);
      const { snapshots } = await catalog.metadataOf('users');
      assert.deepEqual(snapshots.map((snapshot) => snapshot['snapshot-id']).sort(), [2, 3]);
    });

    it('keeps the files of its tables when the lake is reached by another name, and never takes over a moved one', async () => {
      const lake = await lakeIn(catalog, { 'iceberg.retainDays': 0 });
      const other = join(tempFolder(), 'other');
      symlinkSync(lake.job.output, other);
      await lake.write(night(1));
      await assert.rejects(lake.run({ output: other }), { exitCode: 3, message: /belongs to the lake/ });
      await assertNothingIsMissing(catalog);
      rmSync(other);
      renameSync(lake.job.output, other);
      await assert.rejects(lake.run({ output: other }), { exitCode: 3, message: /drop each there without a purge/ });
    });

    it("does not take a gateway's 404 for a table that is gone", async () => {
      const lake = await lakeIn(catalog, { events: true });
      proxy.handler = (exchange) =>
        exchange.url.includes('/events') ? exchange.reply({ status: 404 }) : proxy.pass(exchange);
      await assert.rejects(lake.run({ events: false }), { exitCode: 1, message: /404/ });
      await assertNothingIsMissing(catalog);
    });

    it('fails in check for a server that cannot remove snapshots, and leaves no file', async () => {
      proxy.handler = (exchange) =>
        exchange.body.includes('remove-snapshots')
          ? exchange.reply(restError(400, 'Unsupported'))
          : proxy.pass(exchange);
      const { input, output } = (await startNights(ON_DISK, FIRST_NIGHT)).job;
      const flags = ['--formats', 'iceberg', '--rest-catalog', proxy.endpoint, '--rest-namespace', catalog.name];
      await assertRefused(['check', '--input', input, '--output', output, ...flags], 1, /400 \(Unsupported/);
      assert.deepEqual([await catalog.tableNames(), filesIn(output)], [[], []]);
    });

    it('refuses a lake without Iceberg tables, and an address with a password', async () => {
      const lake = await startNights(ON_DISK, FIRST_NIGHT);
      await assert.rejects(lake.run(catalog.flags), { exitCode: 2, message: /--formats parquet,iceberg/ });
      const args = ['run', '--lake', lake.job.output, '--rest-catalog', 'https://etl:hunter2@127.0.0.1:1'];
      assert.doesNotMatch((await assertRefused(args, 2, /without a login/)).stderr, /hunter2/);
    });

    it('refuses a namespace without a catalogue, as an unset variable gives it', async () => {
      const places = ['--input', writeFiles(FIRST_NIGHT), '--output', tempFolder(), '--formats', 'iceberg'];
      for (const command of ['check', 'run']) {
        const result = await sparkify([command, ...places, '--rest-catalog', '', '--rest-namespace', 'music']);
        assert.equal(result.code, 2);
        assert.match(result.stderr, /catalog.rest.namespace is given, but no catalogue/);
      }
    });

    it('names an address that is not a catalogue, and one that does not answer', async () => {
      proxy.handler = ({ reply }) => reply({ status: 200, body: '<html>Log in</html>' });
      await assert.rejects(lakeIn(catalog), { message: /not an answer of an Iceberg REST catalogue/ });
      await assert.rejects(lakeIn(catalog, { 'catalog.rest.url': 'http://127.0.0.1:1' }), {
        exitCode: 1,
        message: /did not answer GET \/v1\/config \(ECONNREFUSED\)/,
      });
    });

    it('can be tried as its page shows', async () => {
      const { folder } = await followPage('docs/rest-catalogs.md', { CATALOG: server.endpoint });
      await assertFollows(open('music'), join(folder, 'lake'));
    });

    describe('with a login', () => {
      const TOKEN = 'token-not-to-be-shown';
      let tokens, lake;
      before(async () => (tokens = await startTokenEndpoint()));
      after(() => tokens?.stop());
      beforeEach(async () => {
        lake = await startNights(ON_DISK, FIRST_NIGHT);
        proxy.handler = async (exchange) => {
          const { url, headers, body, reply } = exchange;
          if (url === '/v1/oauth/tokens') {
            const answer = await fetch(tokens.url, { method: 'POST', headers, body });
            return reply({ status: answer.status, body: await answer.text() });
          }
          const { authorization } = headers;
          if (authorization === `Bearer ${TOKEN}` || /^Bearer ey.*\.$/.test(authorization)) return proxy.pass(exchange);
          reply(restError(401, 'NotAuthorizedException', `${authorization} is wrong`));
        };
      });

      const argsWith = (settings) => [
        ...['run', '--input', lake.job.input, '--output', lake.job.output, '--formats', 'iceberg', '--json'],
        ...['--rest-catalog', proxy.endpoint, '--rest-namespace', catalog.name],
        ...Object.entries(settings).flatMap(([key, value]) => ['--set', `catalog.rest.${key}=${value}`]),
      ];
      /** As Notepad saves it. */
      const fileWith = (text) => join(writeFiles({ secret: `\ufeff${text}\r\n` }), 'secret');

      for (const [title, login] of Object.entries({
        'a token from a variable': () => [{}, { SPARKIFY_CATALOG_REST_TOKEN: TOKEN }],
        'a token from a file': () => [{ tokenFile: fileWith(TOKEN) }],
        "a client, at the catalogue's own token endpoint": () => [
          { clientId: OAUTH_CLIENT.id },
          { SPARKIFY_CATALOG_REST_CLIENT_SECRET: OAUTH_CLIENT.secret },
        ],
        'a client whose secret is in a file, at another endpoint': () => [
          { clientId: OAUTH_CLIENT.id, clientSecretFile: fileWith(OAUTH_CLIENT.secret), tokenEndpoint: tokens.url },
        ],
      })) {
        it(`takes ${title}, and neither shows nor stores it`, async () => {
          const [settings, env] = login();
          const { code, stdout, stderr } = await sparkify(argsWith(settings), { env });
          assert.equal(code, 0, stderr);
          assert.deepEqual(await catalog.tableNames(), TABLES);
          assert.doesNotMatch(stdout + stderr, /not-to-be-shown/);
          assert.deepEqual(await filesThatMention(lake.job.output, /not-to-be-shown/), []);
        });
      }

      it('exits 2 for a wrong one, does not repeat it, and catches up with the right one', async () => {
        const refused = [
          await assertRefused(argsWith({}), 2, /401 .*Check the login/),
          await assertRefused(argsWith({ token: 'hunter2' }), 2, /401 .*Check the login/),
          await assertRefused(argsWith({ clientId: 'x', clientSecret: 'hunter2' }), 2, /no token \(401 invalid_client/),
        ];
        assert.doesNotMatch(JSON.stringify(refused), /hunter2/);
        await sparkifyOk(argsWith({ token: TOKEN }));
        await assertFollows(catalog, lake.job.output);
      });

      it('follows no redirect with it', async () => {
        proxy.handler = ({ reply }) => reply({ status: 307, headers: { location: `${server.endpoint}/v1/config` } });
        await assertRefused(argsWith({ token: TOKEN }), 1, /307/);
      });

      it('refuses half a login, and one that would leave the machine without TLS, before it commits', async () => {
        await assertRefused(argsWith({ clientId: 'x' }), 2, /clientId with its secret/);
        await assertRefused(argsWith({ tokenFile: fileWith('') }), 2, /must not be empty/);
        // Through a proxy, even a request to loopback can leave the machine.
        const env = { http_proxy: 'http://127.0.0.1:1', no_proxy: '', NO_PROXY: '' };
        await assertRefused(argsWith({ token: TOKEN }), 2, /without TLS/, { env });
        assert.deepEqual(proxy.requests, []);
        assert.ok(!existsSync(join(lake.job.output, 'iceberg')));
      });
    });
  });
});
