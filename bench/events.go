//go:build linux

package main

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"iter"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/testutil/workload"
	"github.com/auditseal/auditseal/record"
)

const seed = 1

// rareEvents of any number of events have rareTicket in detail.ticket. No other has that field.
const (
	rareEvents = 5
	rareTicket = "INC-7f3a9c51"
)

// events is the workload, with the rare value spread evenly through it.
func events(seed uint64, n int) iter.Seq[record.Event] {
	return func(yield func(record.Event) bool) {
		i, every := 0, max(n/rareEvents, 1)
		for event := range workload.Events(seed, n) {
			if i%every == every/2 {
				event.Detail = append(event.Detail, slog.String("ticket", rareTicket))
			}
			i++
			if !yield(event) {
				return
			}
		}
	}
}

// tenTimes yields 10n events. Those of onePrincipal are the same as among n, and ten times as far apart.
func tenTimes(n int) iter.Seq[record.Event] {
	return func(yield func(record.Event) bool) {
		principal, own, i := onePrincipal(), map[int]record.Event{}, 0
		for event := range events(seed, n) {
			if event.Principal == principal {
				own[10*i] = event
			}
			i++
		}
		i = 0
		for event := range workload.Events(seed+2, 10*n) {
			if kept, ok := own[i]; ok {
				event = kept
			} else if event.Principal == principal {
				event.Principal = workload.Principal(workload.Principals)
			}
			i++
			if !yield(event) {
				return
			}
		}
	}
}

func generate(n int) []record.Event {
	return slices.AppendSeq(make([]record.Event, 0, n), events(seed, n))
}

// eachEncoded passes on events with their JSON, which is valid during the call.
func eachEncoded(all iter.Seq[record.Event], use func(event record.Event, body []byte) error) error {
	var encoder line.Encoder
	for event := range all {
		encoder.Reset()
		draft, err := encoder.Encode(&line.Entry{Event: event}, line.Limits{}.OrDefault(), time.Time{})
		if err != nil {
			return err
		}
		if err := use(event, draft.Body); err != nil {
			return err
		}
	}
	return nil
}

func encoded(seed uint64, n int) (bodies [][]byte, err error) {
	err = eachEncoded(events(seed, n), func(_ record.Event, body []byte) error {
		bodies = append(bodies, bytes.Clone(body))
		return nil
	})
	return bodies, err
}

// A lineFormat appends one event's line, without its end.
type lineFormat func(dst []byte, event record.Event, body []byte) []byte

func jsonLine(dst []byte, _ record.Event, body []byte) []byte { return append(dst, body...) }

func writeLines(w io.Writer, all iter.Seq[record.Event], format lineFormat) error {
	buffer := bufio.NewWriterSize(w, 128<<10)
	err := eachEncoded(all, func(event record.Event, body []byte) error {
		_, err := buffer.Write(append(format(buffer.AvailableBuffer(), event, body), '\n'))
		return err
	})
	if err != nil {
		return err
	}
	return buffer.Flush()
}

// linesFile returns a file of n events, which is in the cache.
func (b *bench) linesFile(name string, n int, format lineFormat) (string, error) {
	path, err := b.kept(name, n, func(path string) error {
		file, err := os.Create(path)
		if err != nil {
			return err
		}
		return errors.Join(writeLines(file, events(seed, n), format), file.Close())
	})
	if err != nil {
		return "", err
	}
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	_, err = io.Copy(io.Discard, file)
	return path, err
}
