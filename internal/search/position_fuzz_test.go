package search

import (
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"testing"
)

func FuzzParsePosition(f *testing.F) {
	const log = "audit-0123456789ab"
	var seed Position
	seed.Set(log, 300)
	data, _ := base64.RawURLEncoding.DecodeString(seed.String())
	f.Add(data[:len(data)-crc32.Size])
	f.Fuzz(func(t *testing.T, data []byte) {
		// With its checksum right, a cursor gets as far as the parser.
		cursor := base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(data[:len(data):len(data)], crc32.ChecksumIEEE(data)))
		place, err := Logs{{Log: log}}.ParsePosition(cursor)
		for _, s := range place.spans {
			if err == nil && (s.low < 0 || s.high < s.low) {
				t.Errorf("%s holds the span %+v", cursor, s)
			}
		}
	})
}
