package fleet

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// The headers of a message. Only the lines and the checkpoint are signed.
const (
	seqsHeader       = "Auditseal-Seqs"       // FIRST-LAST
	checkpointHeader = "Auditseal-Checkpoint" // base64; at the end of the lines
	partHeader       = "Auditseal-Part"       // ATTEMPT INDEX COUNT, if the lines take several messages

	headerRoom = 1024
	// maxBatchBytes is above any commit, and bounds what a stranger can make a mirror hold.
	maxBatchBytes = 1 << 30
)

// A signedBatch is whole commits of one log, and a checkpoint at their end. It
// travels as one message, or as several parts.
type signedBatch struct {
	first, last       int64
	lines, checkpoint []byte
	// from is the stream's sequence number of its first message.
	from uint64
}

// maxDataSize returns how much data fits a message beside its headers.
func maxDataSize(maxPayload int) int { return max(maxPayload-headerRoom, headerRoom/4) }

// messages cuts a batch into pieces that the server takes.
func (b *signedBatch) messages(subject string, maxPayload int) (all []*nats.Msg) {
	parts := slices.Collect(slices.Chunk(b.lines, maxDataSize(maxPayload)))
	attempt, seqs := rand.Text(), fmt.Sprintf("%d-%d", b.first, b.last)
	for i, part := range parts {
		message := &nats.Msg{Subject: subject, Data: part, Header: nats.Header{seqsHeader: {seqs}}}
		if len(parts) > 1 {
			message.Header.Set(partHeader, attempt+" "+strconv.Itoa(i)+" "+strconv.Itoa(len(parts)))
		}
		all = append(all, message)
	}
	all[len(all)-1].Header.Set(checkpointHeader, base64.StdEncoding.EncodeToString(b.checkpoint))
	return all
}

// An assembler puts batches together again. A publisher sends each part only after
// the one before is stored, but a message that it gave up on may land in between.
type assembler struct{ partial []*partialBatch }

type partialBatch struct {
	signedBatch
	attempt string
	parts   int
}

// add returns the batch that a message completes, or nil.
func (a *assembler) add(message *jetstream.RawStreamMsg) *signedBatch {
	var index, count int
	p := &partialBatch{signedBatch: signedBatch{from: message.Sequence}}
	_, _ = fmt.Sscanf(message.Header.Get(seqsHeader), "%d-%d", &p.first, &p.last) // the lines themselves are what is checked
	if _, err := fmt.Sscan(message.Header.Get(partHeader), &p.attempt, &index, &count); err != nil {
		p.lines = message.Data
	} else {
		const maxPartial = 3
		at := slices.IndexFunc(a.partial, func(other *partialBatch) bool { return other.attempt == p.attempt })
		switch {
		case at < 0 && index == 0:
			a.partial = append(a.partial[max(len(a.partial)+1-maxPartial, 0):], p)
		case at < 0 || a.partial[at].parts != index || len(a.partial[at].lines) > maxBatchBytes:
			return nil
		default:
			p = a.partial[at]
		}
		p.lines = append(p.lines, message.Data...)
		p.parts++
		if p.parts < count {
			return nil
		}
		a.partial = slices.DeleteFunc(a.partial, func(other *partialBatch) bool { return other == p })
	}
	p.checkpoint, _ = base64.StdEncoding.AppendDecode([]byte{}, []byte(message.Header.Get(checkpointHeader))) // a bad one does not verify
	return &p.signedBatch
}

// oldest returns where the first batch that is still of use began, given the seq that is needed next.
func (a *assembler) oldest(next int64) (from uint64, ok bool) {
	a.partial = slices.DeleteFunc(a.partial, func(p *partialBatch) bool { return p.last < next })
	if len(a.partial) == 0 {
		return 0, false
	}
	return a.partial[0].from, true
}
