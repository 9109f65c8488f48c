package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"os"
	"regexp"
	"strings"
)

var listeningOn = regexp.MustCompile(`Listening on (http://127\.0\.0\.1:\d+)`)

// A collector is a running `auditseal serve`.
type collector struct {
	url    string
	client *http.Client
}

// A request is an HTTP request. Its target is the path and the query.
type request struct{ method, target, body string }

func (r request) String() string { return r.method + " " + r.target }

// A response is what is compared of an HTTP response.
type response struct {
	status          int
	mediaType, body string
}

// serve runs a collector on loopback for as long as use takes.
func (w *workspace) serve(use func(*collector) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
	defer cancel()
	cmd := w.program.command(ctx, w.dir, "serve", "--config", "auditseal.toml", "--listen", "127.0.0.1:0")
	stderr, err := cmd.StderrPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	// A transport of its own uses no proxy, and leaves no connection for the collector to wait for.
	c := &collector{client: &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: commandTimeout}}
	var said strings.Builder
	for lines := bufio.NewScanner(stderr); c.url == "" && lines.Scan(); {
		said.WriteString(lines.Text() + "\n")
		c.url = submatch(listeningOn, lines.Text())
	}
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		_, _ = io.Copy(&said, stderr) // Wait reports how the process ended
	}()
	if c.url == "" {
		err = errors.New("it never said where it listens")
	} else {
		err = errors.Join(use(c), cmd.Process.Signal(os.Interrupt))
	}
	<-drained
	if err := errors.Join(err, cmd.Wait()); err != nil {
		return fmt.Errorf("`auditseal serve` of %s: %w: %s", w.program.name, err, oneLine(said.String()))
	}
	return nil
}

func (c *collector) send(r request, token string) (response, error) {
	message, err := http.NewRequest(r.method, c.url+r.target, strings.NewReader(r.body))
	if err != nil {
		return response{}, err
	}
	message.Header.Set("Authorization", "Bearer "+token)
	answer, err := c.client.Do(message)
	if err != nil {
		return response{}, err
	}
	defer answer.Body.Close()
	mediaType, _, _ := mime.ParseMediaType(answer.Header.Get("Content-Type")) // "" if there is none
	var body []byte
	if mediaType != "text/event-stream" { // which never ends
		body, err = io.ReadAll(answer.Body)
	}
	return response{answer.StatusCode, mediaType, string(body)}, err
}
