package line

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
	"strconv"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/record"
)

// A Position is a record's place in its log's chain.
type Position struct {
	Log        string
	Seq        int64
	RecordedAt []byte // in the stored format
	HLC        hlc.Time
	Previous   record.Hash
}

// AppendOpen appends a line up to and including prev_hash. members is a
// draft's content and trailer. [AppendUnsigned] or [AppendSigned] must follow.
func AppendOpen(dst []byte, place *Position, members []byte) []byte {
	dst = append(append(dst, logMark...), place.Log...)
	dst = strconv.AppendInt(append(dst, seqMark...), place.Seq, 10)
	dst = append(append(dst, recordedMark...), place.RecordedAt...)
	dst = place.HLC.Append(append(dst, hlcMark...))
	dst = append(append(dst, '"', ','), members...)
	return append(hex.AppendEncode(append(dst, previousMark...), place.Previous[:]), '"')
}

// AppendUnsigned ends an open line without a signature.
func AppendUnsigned(dst []byte) []byte { return append(dst, '}') }

// AppendSigned signs and ends the open line that starts at dst[start].
func AppendSigned(dst []byte, start, version int, key ed25519.PrivateKey) []byte {
	dst = strconv.AppendInt(append(dst, keyMark...), int64(version), 10)
	signature := ed25519.Sign(key, dst[start:])
	return append(base64.StdEncoding.AppendEncode(append(dst, sigMark...), signature), '"', '}')
}
