openapi: 3.0.3
info:
  title: auditseal collector
  version: "1"
  description: |
    See reference/collector.md and reference/access.md. A caller needs one of the permissions in a route's
    `x-permissions`. With `x-tenant: all`, the credential must be for all tenants. With `x-tenant: not-one`, it must not
    be a single tenant's. On every other route, a credential is limited to its tenant. Later releases may add members
    to an answer.
  license: { name: Apache-2.0 }
servers:
  - url: http://127.0.0.1:7420
security:
  - bearer: []

paths:
  /v1/events:
    post:
      summary: Record events
      description: |
        In auditseal's own format, one invalid event fails the request, and nothing is stored. In another system's
        format, the good events are stored, and each bad one is recorded as rejected.
      x-permissions: [append]
      security: [{ bearer: [] }, { userInfo: [] }]
      parameters:
        - { name: from, in: query, description: "The format, or the name of a mapping that the configuration lists, if it is not to be detected", schema: { type: string } }
        - { name: map, in: query, description: "FIELD=PATH, as in append", schema: { type: array, items: { type: string } } }
        - { name: timezone, in: query, description: The zone of times that are written without one, schema: { type: string } }
        - { name: date_order, in: query, schema: { type: string, enum: [dmy, mdy] } }
      requestBody:
        required: true
        description: Anything that append reads, plain or compressed with gzip or zstd. The Content-Type is not examined.
        content:
          application/json:
            schema:
              oneOf:
                - $ref: "#/components/schemas/Event"
                - { type: array, items: { $ref: "#/components/schemas/Event" } }
          application/x-ndjson: {}
      responses:
        "200":
          description: The events are signed, durable and confirmed
          content:
            application/json:
              schema:
                type: object
                required: [receipts]
                properties:
                  receipts: { type: array, items: { $ref: "#/components/schemas/Receipt" } }
                  rejected: { type: array, items: { $ref: "#/components/schemas/BadEvent" } }
        default: &error { $ref: "#/components/responses/Error" }
    get:
      summary: Search, a page at a time
      x-permissions: [read]
      parameters:
        - &q { $ref: "#/components/parameters/q" }
        - &since { $ref: "#/components/parameters/since" }
        - &until { $ref: "#/components/parameters/until" }
        - &recorded_since { $ref: "#/components/parameters/recorded_since" }
        - &recorded_until { $ref: "#/components/parameters/recorded_until" }
        - &reveal { $ref: "#/components/parameters/reveal" }
        - &zone { $ref: "#/components/parameters/timezone" }
        - &archive { $ref: "#/components/parameters/archive" }
        - &progress { $ref: "#/components/parameters/progress" }
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 10000, default: 100 } }
        - { name: cursor, in: query, schema: { type: string } }
        - { name: order, in: query, schema: { type: string, enum: [asc, desc], default: asc } }
      responses:
        "200":
          description: A page
          content:
            application/json:
              schema:
                type: object
                required: [records, next_cursor]
                properties:
                  records: { type: array, items: { $ref: "#/components/schemas/Record" } }
                  next_cursor: { type: string, nullable: true, description: Null at the end }
                  previous_cursor: { type: string, description: "A cursor before this page's first record, for paging in the opposite order" }
                  damaged: &damaged { type: boolean, description: "Some records could not be read, or failed verification" }
                  unverified:
                    type: array
                    description: The records on this page that failed verification, and may have been altered or forged
                    items:
                      type: object
                      required: [index, log, seq]
                      properties:
                        index: { type: integer, description: "Its position in `records`, from 0" }
                        log: { type: string }
                        seq: { type: integer, format: int64 }
                  pruned: &pruned { $ref: "#/components/schemas/Pruned" }
                  behind: &behind { $ref: "#/components/schemas/Caveats" }
                  hints: &hints { type: array, items: { type: string }, description: "Likely slips in the search, for a person to read" }
        default: *error
  /v1/logs:
    post:
      summary: Record OpenTelemetry logs
      description: |
        OTLP over HTTP: see reference/shippers.md. The good log records are stored, and each bad one is recorded as
        rejected. Every answer has the request's encoding.
      x-permissions: [append]
      security: [{ bearer: [] }, { userInfo: [] }]
      parameters:
        - { name: from, in: query, description: "The format of the records' bodies, if it is not to be detected", schema: { type: string } }
        - { name: map, in: query, description: "FIELD=PATH, as in append", schema: { type: array, items: { type: string } } }
        - { name: timezone, in: query, description: The zone of times that are written without one, schema: { type: string } }
        - { name: date_order, in: query, schema: { type: string, enum: [dmy, mdy] } }
      requestBody:
        description: An ExportLogsServiceRequest, plain or with a Content-Encoding of gzip or zstd
        content:
          application/x-protobuf: {}
          application/json: {}
      responses:
        "200":
          description: An ExportLogsServiceResponse. The records that it does not count as rejected are signed, durable and confirmed
          content:
            application/x-protobuf: {}
            application/json:
              schema:
                type: object
                properties:
                  partialSuccess:
                    type: object
                    properties:
                      rejectedLogRecords: { type: string, description: A number in decimal }
                      errorMessage: { type: string }
        default:
          description: A google.rpc.Status. 429 and 503 come with Retry-After, and are the only ones to retry
          content:
            application/x-protobuf: {}
            application/json:
              schema:
                type: object
                required: [message]
                properties:
                  message: { type: string }
  /v1/import:
    post:
      summary: Record events that `append --to` has read
      description: |
        Each element is an event with the name of the format that it was read from, and its original as `detail`.
        The format is the sender's claim, like every other field. Only for `auditseal` and `tkeeper` is the original read again.
        The good events are stored in order. The bad ones are named in the answer, and leave no record.
      x-permissions: [append]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: array
              items:
                allOf:
                  - { type: object, required: [event_id] }
                  - type: object
                    description: The fields of an Event, and these
                    properties:
                      format: { type: string }
                      sanitized: { type: array, items: { type: string } }
      responses:
        "200":
          description: The good events are signed, durable and confirmed
          content:
            application/json:
              schema:
                type: object
                required: [receipts]
                properties:
                  receipts: { type: array, items: { $ref: "#/components/schemas/Receipt" } }
                  rejected: { type: array, items: { $ref: "#/components/schemas/BadEvent" } }
        default: *error
  /v1/events/{seq}:
    get:
      summary: One record, and whether its proof checks against the checkpoint
      x-permissions: [read]
      parameters:
        - &seq { name: seq, in: path, required: true, schema: { type: integer, format: int64, minimum: 0 } }
        - &log { name: log, in: query, description: "The id of a log that this node mirrors. The default is its own.", schema: { type: string } }
        - *reveal
      responses:
        "200":
          description: The record
          content:
            application/json:
              schema:
                type: object
                required: [record, line, proof]
                properties:
                  record: { nullable: true, allOf: [{ $ref: "#/components/schemas/Record" }], description: Null if it is not JSON }
                  line: { type: string, description: The stored bytes }
                  unverified: { type: boolean, description: "True if its proof is not valid, so that it may have been altered or forged" }
                  proof:
                    type: object
                    required: [valid, checkpoint_size]
                    properties:
                      valid: { type: boolean }
                      checkpoint_size: { type: integer }
                      message: { type: string }
        default: *error
  /v1/counts:
    get:
      summary: Count records, in up to eight ways at once
      x-permissions: [read]
      parameters:
        - *q
        - *since
        - *until
        - *recorded_since
        - *recorded_until
        - *reveal
        - *archive
        - *progress
        - { name: by, in: query, description: "PATH, PATH@BUCKET or @BUCKET. The bucket `auto` is the shortest round period that covers the matches in 200 buckets.", schema: { type: array, items: { type: string } } }
        - { name: then_by, in: query, description: "Further paths for each `by`. The groups are the combinations of their values.", schema: { type: array, maxItems: 7, items: { type: string } } }
        - { name: first_last, in: query, description: Give each group's first and last ts, schema: { type: boolean } }
        - { name: new_since, in: query, description: "Keep only the groups that have no match before this time. It implies `first_last`, takes no bucket, and leaves `total` as it is.", schema: { type: string } }
        - *zone
        - { name: bucket, in: query, description: "A period such as 1h, for each `by` that has no bucket of its own", schema: { type: string } }
        - { name: top, in: query, description: How many groups a count without buckets keeps, schema: { type: integer, minimum: 1, maximum: 10000, default: 100 } }
      responses:
        "200":
          description: The total, and a count for each `by`
          content:
            application/json:
              schema:
                type: object
                required: [total, counts]
                properties:
                  total: { type: integer }
                  damaged: *damaged
                  behind: *behind
                  hints: *hints
                  pruned: *pruned
                  counts:
                    type: array
                    items:
                      type: object
                      required: [groups]
                      properties:
                        by: { type: string }
                        then_by: { type: array, items: { type: string } }
                        bucket: { type: string }
                        bucket_ms: { type: integer, description: The period that `auto` chose }
                        groups:
                          type: array
                          items:
                            type: object
                            required: [count]
                            properties:
                              start: { type: string, format: date-time }
                              value: { type: string, description: Absent for the records that lack the path }
                              values: { type: array, description: "With `then_by`, in place of `value`: one for each path, and null where the records lack it", items: { type: string, nullable: true } }
                              first: { type: string, format: date-time }
                              last: { type: string, format: date-time }
                              count: { type: integer }
        default: *error
  /v1/progress/{name}:
    get:
      summary: Say how far one of the caller's own searches has read the archive
      x-permissions: [read]
      parameters:
        - { name: name, in: path, required: true, description: The search's parameter `progress`, schema: { type: string } }
      responses:
        "200":
          description: The progress. A search that has ended, or needs no archived segment, is not reading.
          content:
            application/json:
              schema:
                type: object
                required: [reading_archive, percent]
                properties:
                  reading_archive: { type: boolean }
                  percent: { type: integer }
        default: *error
  /v1/stream:
    get:
      summary: Follow the log, as server-sent events
      description: |
        Each event's data is a record. Its id is the seq or, in a fleet, an opaque position. An event named `damage` marks
        records that could not be read. One named `failure` has an error code as its data, and ends the stream.
        A record that failed verification comes as an event named `unverified`. One named `pruned` comes first if the
        stream starts at the oldest record and its time range reaches into pruned ones. Its data is as in a page.
      x-permissions: [read]
      parameters:
        - *q
        - *since
        - *until
        - *recorded_since
        - *recorded_until
        - *reveal
        - *zone
        - { name: after, in: query, description: "An event's id, or -1 for the oldest record. The default is the newest.", schema: { type: string } }
        - { name: Last-Event-ID, in: header, description: Overrides `after`, schema: { type: string } }
      responses:
        "200": { description: The stream, content: { text/event-stream: {} } }
        default: *error
  /v1/export:
    get:
      summary: Export a selection
      description: The connection is broken off if the export cannot be finished.
      x-permissions: [export]
      parameters:
        - *q
        - *since
        - *until
        - *recorded_since
        - *recorded_until
        - *reveal
        - *archive
        - { name: format, in: query, schema: { type: string, default: bundle, enum: [bundle, auditseal, csv, ocsf, basil, naas, stigmem, reddb, tkeeper] } }
        - { name: log, in: query, description: "The id of the only log to export. The default is all that this node holds.", schema: { type: string } }
        - { name: redact, in: query, description: A path to hide, schema: { type: array, items: { type: string } } }
        - { name: scan, in: query, description: "Read and verify every record, instead of using the index", schema: { type: boolean } }
        - *zone
      responses:
        "200":
          description: The file
          headers:
            Auditseal-Count: { description: The number of records, required: true, schema: { type: integer } }
            Auditseal-Left-Out: { description: "Damaged records that the selection could reach, as a comma-separated list of LOG:FIRST-LAST. The file's name then has INCOMPLETE in it", schema: { type: string } }
            Auditseal-Behind: { description: "A comma-separated list of the logs whose records may be missing; * stands for any mirror", schema: { type: string } }
          content: { application/zip: {}, application/x-ndjson: {}, text/csv: {} }
        default: *error
  /v1/checkpoint:
    get:
      summary: A C2SP checkpoint that covers every receipt so far
      x-permissions: [read, verify]
      parameters: [*log]
      responses:
        "200": &text { description: Text, content: { text/plain: { schema: { type: string } } } }
        default: *error
  /v1/proof/{seq}:
    get:
      summary: A C2SP tlog-proof of one record
      x-permissions: [read, verify]
      parameters: [*seq, *log]
      responses:
        "200": *text
        default: *error
  /v1/verify:
    post:
      summary: Verify the whole log, or the lines in the body
      description: A tenant's credential can verify only that tenant's lines.
      x-permissions: [verify]
      requestBody:
        description: Up to 1,000 stored lines or TKeeper lines, one after another or as an array of objects or strings
        content: { application/x-ndjson: {}, application/json: {} }
      responses:
        "200":
          description: The verdict, whether or not the records are intact
          content:
            application/json:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/Report"
                  - type: object
                    required: [valid, results]
                    properties:
                      valid: { type: boolean }
                      results:
                        type: array
                        items:
                          type: object
                          required: [valid, message]
                          properties: { valid: { type: boolean }, message: { type: string } }
        default: *error
  /v1/me:
    get:
      summary: Describe the caller's credential
      responses:
        "200":
          description: The credential, and the log
          content:
            application/json:
              schema: &caller
                type: object
                required: [kind, name, allow, log, damaged]
                properties:
                  kind: { type: string, enum: [token, jwt, certificate, unix_peer] }
                  name: { type: string }
                  allow: &allow { $ref: "#/components/schemas/Permissions" }
                  tenant: { type: string }
                  log: { type: string }
                  damaged: { type: boolean, description: The log is known not to verify }
        default: *error
  /v1/status:
    get:
      summary: Describe the log, its keys, sinks, witnesses, holds and last verification
      x-permissions: [read, admin]
      x-tenant: all
      responses:
        "200": { description: The status, content: { application/json: { schema: { $ref: "#/components/schemas/Status" } } } }
        default: *error

  /v1/session:
    get:
      summary: Say whom a browser is signed in as
      security: []
      responses:
        "200": &session
          description: The session
          content:
            application/json:
              schema:
                type: object
                required: [caller]
                properties: { caller: { nullable: true, allOf: [*caller], description: Null if nobody } }
        default: *error
    post:
      summary: Sign in to the viewer
      description: Sets a cookie that stands for the bearer token in requests of the viewer's own pages. See reference/viewer.md.
      responses:
        "200": *session
        default: *error
    delete:
      summary: Sign out
      security: []
      responses:
        "200": *session
        default: *error

  /v1/tokens:
    get:
      summary: List the tokens
      x-permissions: [admin]
      x-tenant: all
      responses:
        "200":
          description: All that were ever created
          content:
            application/json:
              schema:
                type: object
                required: [tokens]
                properties: { tokens: { type: array, items: { $ref: "#/components/schemas/Token" } } }
        default: *error
    post:
      summary: Create a token
      x-permissions: [admin]
      x-tenant: all
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name, allow]
              properties:
                name: { type: string }
                allow: *allow
                tenant: { type: string }
                expires_in: { type: string, example: 90d }
      responses:
        "200": &token { description: The token, content: { application/json: { schema: { $ref: "#/components/schemas/Token" } } } }
        default: *error
  /v1/tokens/{name}:
    delete:
      summary: Revoke a token, by its name or its id
      x-permissions: [admin]
      x-tenant: all
      parameters: [&name { name: name, in: path, required: true, schema: { type: string } }]
      responses:
        "200": *token
        default: *error
  /v1/erasures:
    post:
      summary: Erase a person's protected values, for good
      x-permissions: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [principal]
              properties: { principal: { type: string }, tenant: { type: string } }
      responses:
        "200": &recorded
          description: It is done
          content: { application/json: { schema: { $ref: "#/components/schemas/Outcome" } } }
        "202": &unconfirmed
          description: It is done here, and some nodes of the fleet have not confirmed. Retry the request.
          content: { application/json: { schema: { $ref: "#/components/schemas/Outcome" } } }
        default: *error
  /v1/holds:
    post:
      summary: Place a legal hold
      x-permissions: [admin]
      x-tenant: all
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name]
              properties:
                name: { type: string }
                reason: { type: string }
                q: { type: string }
                since: { type: string }
                until: { type: string }
                recorded_since: { type: string }
                recorded_until: { type: string }
      responses:
        "200": *recorded
        "202": *unconfirmed
        default: *error
  /v1/holds/{name}:
    delete:
      summary: Lift a legal hold
      x-permissions: [admin]
      x-tenant: all
      parameters: [*name, { name: reason, in: query, schema: { type: string } }]
      responses:
        "200": *recorded
        "202": *unconfirmed
        default: *error
  /v1/keys/rotate:
    post:
      summary: Rotate the integrity key
      x-permissions: [rotate]
      x-tenant: not-one
      responses:
        "200":
          description: The new version
          content: { application/json: { schema: { type: object, required: [version], properties: { version: { type: integer } } } } }
        default: *error

  /v1/keeper/audit/verify:
    post:
      summary: "TKeeper: verify one line"
      x-permissions: [verify]
      security: &tkeeper [{ bearer: [] }, { tkeeperJWT: [] }, { tkeeperDev: [] }]
      requestBody: { required: true, content: { application/json: { schema: { type: object } } } }
      responses:
        "200": { description: The verdict, content: { application/json: { schema: { $ref: "#/components/schemas/Verdict" } } } }
        default: &tkeeperError { $ref: "#/components/responses/TKeeperError" }
  /v1/keeper/audit/verify/batch:
    post:
      summary: "TKeeper: verify lines with distinct ids"
      x-permissions: [verify]
      security: *tkeeper
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [logs]
              properties: { logs: { type: array, minItems: 1, maxItems: 1000, items: { type: object } } }
      responses:
        "200":
          description: A verdict for each id
          content: { application/json: { schema: { type: object, additionalProperties: { $ref: "#/components/schemas/Verdict" } } } }
        default: *tkeeperError
  /v1/keeper/integrity/rotate:
    post:
      summary: "TKeeper: rotate the integrity key"
      x-permissions: [rotate]
      x-tenant: not-one
      security: *tkeeper
      responses:
        "204": { description: Done }
        default: *tkeeperError
  /v1/integrity/publicKey:
    get:
      summary: "TKeeper: the integrity key in force"
      security: *tkeeper
      responses:
        "200":
          description: Base64 of its 32 bytes
          content: { application/json: { schema: { type: object, required: [data], properties: { data: { type: string } } } } }
        default: *tkeeperError
  /admin/audit:
    get:
      summary: "RedDB: the newest matches, oldest first"
      x-permissions: [export]
      parameters:
        - &foreignSince { name: since, in: query, description: Unix milliseconds or RFC 3339, schema: { type: string } }
        - &foreignUntil { name: until, in: query, description: Inclusive, schema: { type: string } }
        - &principal { name: principal, in: query, schema: { type: string } }
        - { name: tenant, in: query, schema: { type: string } }
        - { name: action, in: query, description: A prefix, schema: { type: string } }
        - { name: outcome, in: query, schema: { type: string, enum: [success, denied, error] } }
        - { name: limit, in: query, description: More than 1000 counts as 1000, schema: { type: integer, default: 100 } }
        - { name: format, in: query, schema: { type: string, enum: [json, jsonl] } }
      responses:
        "200":
          description: The events, in RedDB's format
          content:
            application/json: { schema: { $ref: "#/components/schemas/RedDBEvents" } }
            application/x-ndjson: {}
        default: *error
  /v1/admin/audit:
    get:
      summary: "Stigmem: a page of entries"
      description: With action, outcome, tenant or format, which only RedDB's clients send, it answers as /admin/audit does.
      x-permissions: [export]
      parameters:
        - *foreignSince
        - *foreignUntil
        - *principal
        - { name: event_type, in: query, schema: { type: string } }
        - { name: cursor, in: query, description: The seq after which to continue, schema: { type: integer, minimum: 0 } }
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 1000, default: 200 } }
      responses:
        "200":
          description: The page
          content:
            application/x-ndjson: {}
            application/json:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/RedDBEvents"
                  - type: object
                    required: [entries, total, next_cursor]
                    properties:
                      entries:
                        type: array
                        items: { type: object, required: [seq, id, event_type, entity_uri, fact_id, ts, tenant_id, detail] }
                      total: { type: integer, description: The number of entries on this page }
                      next_cursor: { type: integer, nullable: true }
        default: *error

  /witness/add-checkpoint:
    post:
      summary: C2SP tlog-witness, for the logs of the fleet, if this node is a witness
      security: []
      requestBody: { required: true, content: { text/plain: {} } }
      responses:
        "200": *text
        default: &asC2SP { description: As c2sp.org/tlog-witness says }
  /witness/{origin}/checkpoint:
    get:
      summary: The newest checkpoint that this node has cosigned
      security: []
      parameters: [{ name: origin, in: path, required: true, description: The SHA-256 of the log's id in hex, schema: { type: string } }]
      responses:
        "200": *text
        default: *asC2SP

  /healthz:
    get:
      summary: The process is alive
      security: []
      responses:
        "200": *text
        default: *error
  /readyz:
    get:
      summary: A record could be confirmed now
      security: []
      responses:
        "200": *text
        default: *error
  /metrics:
    get:
      summary: Prometheus metrics
      description: With open_metrics, which is the default on loopback, it needs no credential.
      x-permissions: [read]
      x-tenant: all
      responses:
        "200": *text
        default: *error

components:
  securitySchemes:
    bearer: { type: http, scheme: bearer, description: A token or a JWT. A client certificate or a Unix peer needs none. }
    userInfo: { type: http, scheme: basic, description: "A token as the password, or as the user without one" }
    tkeeperJWT: { type: apiKey, in: header, name: X-JWT-TOKEN }
    tkeeperDev: { type: apiKey, in: header, name: X-DEV-TOKEN }
  parameters:
    q: { name: q, in: query, description: "Search terms. If it is repeated, a record must meet each", schema: { type: string }, example: action=invoice.* outcome=denied }
    since: { name: since, in: query, description: "By ts: 2h or 7d (ago), today, yesterday, a weekday, a date, or a timestamp", schema: { type: string } }
    until: { name: until, in: query, description: "By ts, inclusive", schema: { type: string } }
    recorded_since: { name: recorded_since, in: query, description: By recorded_at, schema: { type: string } }
    recorded_until: { name: recorded_until, in: query, description: By recorded_at, schema: { type: string } }
    timezone: { name: timezone, in: query, description: "The zone of days, of times that name none, and of a count's buckets and times, such as Europe/Berlin or +02:00. With it, weeks start on Monday.", schema: { type: string } }
    archive: { name: archive, in: query, description: "When to read pruned records from the archive. `auto` does if the time range starts or ends among them.", schema: { type: string, enum: [auto, include, skip], default: auto } }
    progress: { name: progress, in: query, description: "A name of your choice, by which /v1/progress reports on this request", schema: { type: string } }
    reveal: { name: reveal, in: query, description: Show protected values; needs the permission reveal, schema: { type: boolean } }
  responses:
    Error:
      description: 429 and 503 come with Retry-After
      content:
        application/json:
          schema:
            type: object
            required: [error, message]
            properties:
              error:
                type: string
                enum: [INVALID_REQUEST, INVALID_EVENT, INVALID_CURSOR, UNAUTHENTICATED, ACCESS_DENIED, NOT_FOUND, METHOD_NOT_ALLOWED,
                  REFUSED, PRUNED, TOO_LARGE, TOO_MANY_REQUESTS, AUDIT_FAILED, LOG_DAMAGED, INTERNAL, MIRROR_BEHIND, ARCHIVE_NOT_AVAILABLE, AUDIT_NOT_AVAILABLE]
              message: { type: string }
              events: { type: array, items: { $ref: "#/components/schemas/BadEvent" } }
    TKeeperError:
      description: As TKeeper gives it
      content:
        application/json:
          schema:
            type: object
            required: [error, imposters, dead]
            properties:
              error: { type: string }
              imposters: { type: array, maxItems: 0, items: {} }
              dead: { type: array, maxItems: 0, items: {} }
  schemas:
    Event:
      type: object
      required: [action, outcome]
      properties:
        event_id: { type: string, maxLength: 255, description: Set it to make a retry safe }
        ts: { type: string }
        action: { type: string }
        action_version: { type: integer }
        outcome: { type: string, enum: [success, failure, denied, unknown] }
        reason: { type: string }
        principal: { type: string }
        principal_kind: { type: string }
        auth_source: { type: string }
        authenticated_by: { type: array, items: { type: string } }
        presenter: { $ref: "#/components/schemas/Party" }
        tenant: { type: string }
        scope: { type: string }
        resource: { type: string }
        resource_kind: { type: string }
        remote_addr: { type: string }
        correlation_id: { type: string }
        policy: { type: object }
        approvers: { type: array, items: { type: string } }
        detail: { type: object }
    Party: { type: object, properties: { kind: { type: string }, id: { type: string } } }
    Record:
      type: object
      description: A stored line, byte for byte unless it is revealed. See reference/storage-format.md.
      required: [v, log, seq, recorded_at, hlc, event_id, ts, action, outcome, principal]
      additionalProperties: true
      properties:
        seq: { type: integer, format: int64 }
        submitter: { $ref: "#/components/schemas/Party" }
    Receipt:
      type: object
      description: The receipt of a best-effort event that could not be stored has only the event_id.
      required: [event_id]
      properties:
        event_id: { type: string }
        log: { type: string }
        seq: { type: integer, format: int64 }
        hash: { type: string, pattern: "^[0-9a-f]{64}$" }
        repeated: { type: boolean }
    BadEvent:
      type: object
      required: [index, line, message]
      properties:
        index: { type: integer, description: "The event's position in the request, from 0" }
        line: { type: integer }
        message: { type: string }
        problems:
          type: array
          items: { type: object, properties: { path: { type: string }, message: { type: string } } }
    Permissions: { type: array, items: { type: string, enum: [append, read, reveal, export, verify, rotate, admin] } }
    Token:
      type: object
      required: [id, name, allow, created]
      properties:
        id: { type: string }
        name: { type: string }
        allow: *allow
        tenant: { type: string }
        created: { type: string, format: date-time }
        expires: { type: string, format: date-time }
        revoked: { type: boolean }
        token: { type: string, description: "The secret, only when it is created" }
    Outcome:
      type: object
      properties:
        receipt: { $ref: "#/components/schemas/Receipt" }
        confirmed: &nodes
          type: array
          items:
            type: object
            required: [node]
            properties: { node: { type: string }, log: { type: string }, problem: { type: string } }
        unconfirmed: *nodes
        covers:
          type: object
          description: What a hold that was placed covers now, in this node's log
          required: [records]
          properties:
            records: { type: integer }
            unsure: { type: integer, description: Held because their hidden values cannot be compared with the terms }
            unverified: { type: integer, description: "Damaged or missing, so that the other counts may be wrong" }
        left:
          type: object
          description: What an erasure did not reach on this node. A tenant's credential sees only that tenant's.
          properties:
            spellings:
              type: array
              description: People whose names differ only in letter case, Unicode form or surrounding spaces
              items: { type: object, required: [principal], properties: { principal: { type: string }, tenant: { type: string } } }
            mentions:
              type: array
              description: Records that still hold the name, by tenant
              items:
                type: object
                required: [count, seqs]
                properties:
                  tenant: { type: string }
                  system: { type: boolean, description: "They are the log's own records" }
                  count: { type: integer }
                  seqs: { type: array, description: The first 20, items: { type: integer } }
            incomplete: { type: array, description: Why there may be more, items: { type: string } }
    Pruned:
      type: array
      description: The logs whose pruned records the time range reaches into
      items:
        type: object
        required: [log, message]
        properties:
          log: { type: string }
          message: { type: string }
          first_kept_seq: { type: integer, format: int64, description: Only for a caller of all tenants }
          through: { type: string, format: date-time, description: When the last of them was recorded; only for a caller of all tenants }
          archive: { type: string, enum: [not_asked, unreadable], description: Why they were not read from the archive }
    Caveats:
      type: array
      description: In a fleet, why the answer may lack records
      items: { type: object, required: [message], properties: { log: { type: string }, message: { type: string } } }
    Verdict: { type: object, required: [valid], properties: { valid: { type: boolean } } }
    RedDBEvents:
      type: object
      required: [count, events]
      properties:
        count: { type: integer }
        events: { type: array, items: { type: object, required: [action, event_id, outcome, ts] } }
    Report:
      type: object
      description: What `auditseal verify --json` prints. See reference/verify.md.
      required: [verdict, records, findings, proven, not_proven]
      additionalProperties: true
      properties:
        verdict: { type: string, enum: [intact, crash_damage, incomplete, unchecked, tampered] }
    Status:
      type: object
      required: [log, ready, problems, damaged, keys, sinks, witnesses, holds, retention, verification]
      properties:
        log: { type: string }
        first_seq: { type: integer }
        records: { type: integer }
        oldest: { type: string }
        newest: { type: string }
        segments: { type: integer }
        bytes: { type: integer }
        checkpoint_size: { type: integer }
        key_version: { type: integer }
        ready: { type: boolean }
        problems: { type: array, items: { type: string } }
        damaged: { type: boolean }
        checkpoint: { type: string }
        public_keys: { type: array, items: { type: string }, description: The lines of log.pub }
        keys: { type: array, items: { type: object, required: [version, public_key, first_seq] } }
        sinks: { type: array, items: { type: object, required: [name, next_seq, lag, failing] } }
        witnesses: { type: array, items: { type: object, required: [name, key, size] } }
        archive: &position
          type: object
          description: Absent if the log has no archive
          required: [url, through_seq]
          properties:
            url: { type: string }
            through_seq: { type: integer, description: "The last record that is uploaded and confirmed, or -1" }
            error: { type: string, description: Why the last attempt failed }
            error_at: { type: string, format: date-time }
            conflict: { type: string, description: How the bucket contradicts the log }
        predecessor_archives: { type: object, description: "The same for each predecessor that has records, by its id", additionalProperties: *position }
        backup:
          type: object
          description: Absent until a backup has been tried, by the command or on the schedule
          required: [through_seq]
          properties:
            to: { type: string, description: The folder of the last good backup }
            last_good: { type: string, format: date-time, description: When the last backup began that finished and found no damage }
            age_seconds: { type: integer, description: The time since then }
            through_seq: { type: integer, description: "Its last record, or -1" }
            error: { type: string, description: What was wrong with the last attempt }
            error_at: { type: string, format: date-time }
        mirrors: { type: array, items: { type: object, required: [log, node, next_seq, behind] } }
        follow:
          type: array
          items:
            type: object
            required: [path, files, lag_bytes, gaps, rejected]
            properties:
              path: { type: string }
              files: { type: integer, description: "How many files it finds, rotated ones too" }
              lag_bytes: { type: integer, format: int64, description: How much of them is not sealed yet }
              gaps: { type: integer, description: Its gap records }
              rejected: { type: integer, description: Lines refused since the collector started }
              error: { type: string }
        witness_key: { type: string, description: This node's key as a witness of its fleet }
        holds: { type: array, items: { type: object, required: [name, seq, placed, by] } }
        retention: { type: object }
        verification:
          type: object
          required: [running]
          properties:
            report: { $ref: "#/components/schemas/Report" }
            at: { type: string, format: date-time }
            running: { type: boolean }
            done: { type: integer }
            total: { type: integer }
