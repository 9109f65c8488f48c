package file

import (
	"bytes"
	"errors"
	"io"
	"strconv"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/record"
)

// Totals count what an import has done.
type Totals struct {
	// Stored also counts the events that were only checked, as in a dry run.
	Stored, Duplicates, Refused int64
	Skipped                     int64 // lines that are not audit events
	InSideLog                   int64 // those of Stored that went to a side log because the disk failed
	FirstSeq, LastSeq           int64 // of Stored
	// Incomplete says that some of the input was not read.
	Incomplete bool
}

// report counts the results of a committed chunk, and writes its receipts and rejects.
func (im *Importer) report(c chunk, results []engine.AppendResult) error {
	var receipts, rejects []byte
	totals := &im.Totals
	totals.Skipped += int64(c.Skipped)
	for i := range results {
		receipt := &results[i].Receipt
		switch results[i].Status {
		case engine.Refused:
			totals.Refused++
			im.Warnf("%s:%d: %v", c.file, c.Items[i].Line, results[i].Invalid)
			if c.Header != nil && !bytes.Equal(c.Header, im.lastHeader) {
				rejects = append(append(rejects, c.Header...), '\n')
			}
			im.lastHeader = c.Header
			rejects = append(append(rejects, c.Items[i].Raw...), '\n')
			continue
		case engine.Duplicate:
			totals.Duplicates++
		default:
			if receipt.Log != im.logID {
				totals.InSideLog++
			}
			if totals.Stored == 0 {
				totals.FirstSeq = receipt.Seq
			}
			totals.LastSeq = receipt.Seq
			totals.Stored++
		}
		if im.Receipts != nil {
			receipts = append(appendReceipt(receipts, receipt), '\n')
		}
	}
	return errors.Join(writeOptional(im.Receipts, receipts), writeOptional(im.Rejects, rejects))
}

func writeOptional(w io.Writer, text []byte) error {
	if w == nil || len(text) == 0 {
		return nil
	}
	_, err := w.Write(text)
	return err
}

// appendReceipt encodes r as JSON without reflection, since it runs for every event.
func appendReceipt(dst []byte, r *record.Receipt) []byte {
	dst = jsonx.AppendString(append(dst, `{"event_id":`...), r.EventID)
	dst = jsonx.AppendString(append(dst, `,"log":`...), r.Log)
	dst = strconv.AppendInt(append(dst, `,"seq":`...), r.Seq, 10)
	return append(jsonx.AppendString(append(dst, `,"hash":`...), r.Hash.String()), '}')
}
