package file

import (
	"bytes"
	"errors"
	"io"
	"strconv"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/formats"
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
			im.warnRefused(c.file, c.Items[i].Line, results[i].Invalid)
			if c.Header != nil && !bytes.Equal(c.Header, im.lastHeader) {
				rejects = append(append(rejects, c.Header...), '\n')
			}
			im.lastHeader = c.Header
			rejects = append(append(rejects, c.Items[i].Raw...), '\n')
			continue
		case engine.Duplicate:
			totals.Duplicates++
		default:
			if receipt.Log != im.logID && im.Send == nil {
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

// refusals count the events of one file that were refused for the same reason.
type refusals struct {
	file    string
	reasons []*reason // in order of appearance
	byText  map[string]*reason
}

type reason struct {
	firstLine, shown, hidden int
}

// warnRefused reports a refused event, unless its reason has been shown often enough.
// A file in the wrong format would otherwise fill the screen with one message.
func (im *Importer) warnRefused(file string, line int, err *record.InvalidError) {
	const maxShown, maxReasons = 10, 1000
	if file != im.refused.file {
		im.warnHidden()
		im.refused = refusals{file: file, byText: map[string]*reason{}}
	}
	text, limit := err.Error(), maxShown
	if formats.IsUnknownFormat(err) { // one reason, whichever keys the message quotes
		text, limit = "", 1
	}
	r := im.refused.byText[text]
	if r == nil {
		r = &reason{firstLine: line}
		if len(im.refused.reasons) < maxReasons {
			im.refused.byText[text], im.refused.reasons = r, append(im.refused.reasons, r)
		}
	}
	if r.shown == limit {
		r.hidden++
		return
	}
	r.shown++
	im.Warnf("%s:%d: %v", file, line, err)
}

// warnHidden says how many refusals warnRefused has left out.
func (im *Importer) warnHidden() {
	for _, r := range im.refused.reasons {
		if r.hidden > 0 {
			im.Warnf("%s: %d more refused for the same reason as line %d; --rejects FILE keeps them", im.refused.file, r.hidden, r.firstLine)
		}
	}
	im.refused = refusals{}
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
