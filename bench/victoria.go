//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"

	"github.com/go-json-experiment/json"
)

const victoriaModule = "github.com/VictoriaMetrics/VictoriaLogs"

// buildVictoria builds the server from a module of its own, which keeps its dependencies out
// of this one. Go's build cache makes that quick after the first time.
func (b *bench) buildVictoria() (string, error) {
	program := b.temporary("victoria-logs")
	if _, err := os.Stat(program); err == nil {
		return program, nil
	}
	fmt.Fprintln(b.progress, "building", victoriaName)
	if _, err := output(exec.CommandContext(b.ctx, "go", "build", "-C", "victorialogs", "-o", program, victoriaModule+"/app/victoria-logs")); err != nil {
		return "", err
	}
	version, err := output(exec.CommandContext(b.ctx, "go", "list", "-C", "victorialogs", "-m", "-f", "{{.Version}}", victoriaModule))
	b.versions = append(b.versions, victoriaName+" "+strings.TrimSpace(string(version)))
	return program, err
}

// serveVictoria starts VictoriaLogs on n events.
func (b *bench) serveVictoria(n int) (*endpoint, error) {
	program, err := b.buildVictoria()
	if err != nil {
		return nil, err
	}
	lines, err := b.linesFile("events", n, jsonLine) // first, since one thing is built at a time
	if err != nil {
		return nil, err
	}
	dir, err := b.kept("victorialogs", n, func(dir string) error {
		server, err := b.startVictoria(program, dir)
		if err != nil {
			return err
		}
		return errors.Join(b.loadVictoria(server, lines, n), server.close())
	})
	if err != nil {
		return nil, err
	}
	return b.startVictoria(program, dir)
}

func (b *bench) startVictoria(program, dir string) (*endpoint, error) {
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	address := fmt.Sprint("127.0.0.1:", port)
	messages, err := os.Create(b.temporary("victoria-messages"))
	if err != nil {
		return nil, err
	}
	defer messages.Close()
	// The events have fixed times, which it must not drop as too old or too new.
	command := exec.CommandContext(b.ctx, program, "-httpListenAddr", address, "-storageDataPath", dir,
		"-retentionPeriod", "100y", "-futureRetention", "100y")
	command.Stderr = messages
	server, err := start(command, os.Interrupt)
	if err != nil {
		return nil, err
	}
	e := newEndpoint(server, address)
	return e, server.await(func() bool {
		_, err := b.request(e, http.MethodGet, "/health", nil)
		return err == nil
	})
}

// loadVictoria stores the events, and leaves them flushed and merged.
func (b *bench) loadVictoria(e *endpoint, lines string, n int) error {
	file, err := os.Open(lines)
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := b.request(e, http.MethodPost, "/insert/jsonline?_stream_fields=tenant&_time_field=ts&_msg_field=action", file); err != nil {
		return err
	}
	for _, route := range []string{"/internal/force_flush", "/internal/force_merge"} {
		if _, err := b.request(e, http.MethodPost, route, nil); err != nil {
			return err
		}
	}
	// The merge runs in the background, and only the server's messages tell that it has both begun and ended.
	err = e.await(func() bool {
		said, _ := os.ReadFile(b.temporary("victoria-messages")) // tried again until the deadline
		return bytes.Contains(said, []byte(`forced merge for partition_prefix="" has been successfully finished`))
	})
	if err != nil {
		return err
	}
	body, err := b.request(e, http.MethodGet, "/select/logsql/query?query=*+%7C+stats+count()+n", nil)
	if err != nil {
		return err
	}
	got, err := question{counts: true}.readVictoria(body)
	return errors.Join(err, sameAnswer(got, []string{group("", fmt.Sprint(n))}))
}

func (q question) readVictoria(body []byte) (answer []string, err error) {
	if !q.counts {
		return eventIDs(body)
	}
	for text := range bytes.Lines(body) {
		var fields map[string]string
		if err := json.Unmarshal(text, &fields); err != nil {
			return nil, err
		}
		answer = append(answer, group(fields["detail."+q.by], fields["n"]))
	}
	return answer, nil
}
