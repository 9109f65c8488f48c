//go:build linux

package main

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/testutil/workload"
	"github.com/auditseal/auditseal/record"
)

const seed = 1

func generate(n int) []record.Event {
	return slices.AppendSeq(make([]record.Event, 0, n), workload.Events(seed, n))
}

// eachEncoded passes on n events with their JSON, which is valid during the call.
func eachEncoded(seed uint64, n int, use func(event record.Event, body []byte) error) error {
	var encoder line.Encoder
	for event := range workload.Events(seed, n) {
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
	err = eachEncoded(seed, n, func(_ record.Event, body []byte) error {
		bodies = append(bodies, bytes.Clone(body))
		return nil
	})
	return bodies, err
}

// A lineFormat appends one event's line, without its end.
type lineFormat func(dst []byte, event record.Event, body []byte) []byte

func jsonLine(dst []byte, _ record.Event, body []byte) []byte { return append(dst, body...) }

func writeLines(w io.Writer, n int, format lineFormat) error {
	buffer := bufio.NewWriterSize(w, 128<<10)
	err := eachEncoded(seed, n, func(event record.Event, body []byte) error {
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
		return errors.Join(writeLines(file, n, format), file.Close())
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
