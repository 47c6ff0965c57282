/** The part of parquetjs-lite that this project uses. The package ships no types. */
declare module 'parquetjs-lite' {
  export interface FieldOptions {
    type: string;
    optional: boolean;
    compression: string;
    statistics: boolean;
  }

  export interface ShreddedColumn {
    values: unknown[];
    dlevels: number[];
    rlevels: number[];
    count: number;
    distinct_values: Set<unknown>;
  }

  export interface RowBuffer {
    rowCount: number;
    pageRowCount: number;
    columnData: Record<string, ShreddedColumn>;
    pages: Record<string, unknown[]>;
  }

  export interface WriterOptions {
    pageIndex: boolean;
    useDataPageV2: boolean;
  }

  export class ParquetSchema {
    constructor(fields: Record<string, FieldOptions>);
  }

  export interface Envelope {
    writeHeader(): void;
    writeRowGroup(rows: RowBuffer): void;
    writeIndex(): void;
    writeFooter(): void;
    close(): void;
  }

  export class ParquetEnvelopeWriter {
    writeHeader(): void;
    writeRowGroup(rows: RowBuffer): void;
    writeFooter(): void;
    constructor(
      schema: ParquetSchema,
      write: (bytes: Buffer) => void,
      close: () => void,
      offset: number,
      options: WriterOptions,
    );
  }

  export class ParquetWriter {
    constructor(schema: ParquetSchema, envelope: Envelope, options: WriterOptions);
    rowBuffer: RowBuffer;
    close(): Promise<void>;
  }
}

declare module 'parquetjs-lite/modules/thrift-lite/index.js' {
  export class TCompactProtocol {
    constructor(transport: { write: (bytes: Buffer) => void });
  }

  export interface Struct {
    write(protocol: TCompactProtocol): void;
  }
}

declare module 'parquetjs-lite/lib/util.js' {
  import type { Struct } from 'parquetjs-lite/modules/thrift-lite/index.js';

  const util: { serializeThrift: (struct: Struct) => Buffer };
  export default util;
}
