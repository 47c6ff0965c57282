/** The part of parquetjs-lite that this project uses. The package ships no types. */
declare module 'parquetjs-lite' {
  export class ParquetSchema {
    constructor(fields: Record<string, object>);
  }

  export class ParquetEnvelopeWriter {
    constructor(schema: ParquetSchema, write: (bytes: Buffer) => void, close: () => void, offset: 0, options: object);
    writeHeader(): void;
    writeRowGroup(rows: object): void;
    writeFooter(): void;
  }

  export class ParquetWriter {
    constructor(schema: ParquetSchema, envelope: object, options: object);
    rowBuffer: object;
    close(): Promise<void>;
  }
}

declare module 'parquetjs-lite/modules/thrift-lite/index.js' {
  export class TCompactProtocol {
    constructor(transport: { write: (bytes: Buffer) => void });
  }

  export interface Struct {
    /** Only in a footer. */
    schema?: { field_id?: number }[];
    write(protocol: TCompactProtocol): void;
  }
}

declare module 'parquetjs-lite/lib/util.js' {
  import type { Struct } from 'parquetjs-lite/modules/thrift-lite/index.js';

  const util: { serializeThrift: (struct: Struct) => Buffer };
  export default util;
}
