// To write a request or read an answer, the SDK copies a hundred settings and walks every member that the API has.
import * as s3 from '@aws-sdk/client-s3';
import { getSchemaSerdePlugin } from '@smithy/core/schema';
import type { $ClientProtocol, $OperationSchema, StaticStructureSchema } from '@smithy/types';

type Protocol = $ClientProtocol<unknown, unknown>;

const SERDE_SETTINGS = ['streamCollector', 'utf8Encoder', 'utf8Decoder', 'base64Encoder', 'base64Decoder'] as const;

/** The two requests that are made for each file, with all that the store reads of their answers. */
const FREQUENT: Record<string, { request: StaticStructureSchema; answer: StaticStructureSchema } | undefined> = {
  GetObject: {
    request: s3.GetObjectRequest$,
    answer: withMembers(s3.GetObjectOutput$, ['Body', 'ETag', 'ContentRange', 'ContentLength']),
  },
  PutObject: { request: s3.PutObjectRequest$, answer: withMembers(s3.PutObjectOutput$, ['ETag']) },
};

/** By the operation and the members that a request gave. */
const requestSchemas = new Map<string, StaticStructureSchema>();

export function useLeanSerde({ config, middlewareStack }: s3.S3Client): void {
  const settings = {
    ...Object.fromEntries(SERDE_SETTINGS.map((name) => [name, config[name]])),
    protocol: leanProtocol(config.protocol as Protocol),
    // A body is only ever read as the stream that it is.
    sdkStreamMixin: (body: unknown): unknown => body,
  };
  middlewareStack.use(getSchemaSerdePlugin(settings as unknown as typeof config));
}

function leanProtocol(protocol: Protocol): Partial<Protocol> {
  return {
    setSerdeContext: (context) => protocol.setSerdeContext(context),
    serializeRequest: (operation, input, context) =>
      protocol.serializeRequest(forRequest(operation, input), input, context),
    deserializeResponse: (operation, context, response) =>
      protocol.deserializeResponse(
        { ...operation, output: FREQUENT[operation.name]?.answer ?? operation.output },
        context,
        response,
      ),
  };
}

function forRequest(operation: $OperationSchema, input: object): $OperationSchema {
  const whole = FREQUENT[operation.name]?.request;
  if (!whole) return operation;
  const members = Object.keys(input);
  const name = `${operation.name} ${members.join()}`;
  const schema = requestSchemas.get(name) ?? withMembers(whole, members);
  requestSchemas.set(name, schema);
  return { ...operation, input: schema };
}

function withMembers(schema: StaticStructureSchema, wanted: string[]): StaticStructureSchema {
  const [kind, namespace, name, traits, memberNames, memberSchemas] = schema;
  const isWanted = (_: unknown, index: number): boolean => wanted.includes(memberNames[index]!);
  return [kind, namespace, name, traits, memberNames.filter(isWanted), memberSchemas.filter(isWanted)];
}
