package audithttp

import (
	"bufio"
	"net"
	"net/http"
)

const maxHeld = 64 << 10

// A heldResponse lets nothing out before the request is on record.
//
// It always has Flush, whatever it wraps: otherwise an [http.ResponseController]
// would unwrap it, and flush behind its back.
type heldResponse struct {
	http.ResponseWriter
	exchange    *exchange
	outerHeader http.Header // as it was before the handler

	responseState
	header   http.Header // as it was when the status was given
	held     []byte
	released bool
	err      error // why the response was replaced
}

type hijackable struct{ *heldResponse }

// writer adds Hijack if the connection can be hijacked.
func (h *heldResponse) writer() http.ResponseWriter {
	for w := h.ResponseWriter; ; {
		switch inner := w.(type) {
		case http.Hijacker:
			return hijackable{h}
		case interface{ Unwrap() http.ResponseWriter }:
			w = inner.Unwrap()
		default:
			return h
		}
	}
}

// Unwrap serves a controller's deadlines and full duplex.
func (h *heldResponse) Unwrap() http.ResponseWriter { return h.ResponseWriter }

func (h *heldResponse) WriteHeader(status int) {
	switch {
	case h.status != 0 || h.released:
	case status < http.StatusOK && status != http.StatusSwitchingProtocols, status > 999:
		h.ResponseWriter.WriteHeader(status) // an interim response, or a mistake for the server to panic at
	default:
		h.status, h.header = status, h.Header().Clone()
	}
}

func (h *heldResponse) Write(p []byte) (int, error) {
	h.WriteHeader(http.StatusOK)
	if !h.released && len(h.held)+len(p) <= maxHeld {
		h.held = append(h.held, p...)
		return len(p), nil
	}
	if err := h.release(); err != nil {
		return 0, err
	}
	return h.ResponseWriter.Write(p)
}

func (h *heldResponse) Flush() { _ = h.FlushError() } // the next Write fails too

func (h *heldResponse) FlushError() error {
	h.WriteHeader(http.StatusOK)
	if err := h.release(); err != nil {
		return err
	}
	return http.NewResponseController(h.ResponseWriter).Flush()
}

func (h hijackable) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	h.hijacked = true
	if err := h.release(); err != nil {
		return nil, nil, err
	}
	conn, buffered, err := http.NewResponseController(h.ResponseWriter).Hijack()
	if err != nil && h.status == 0 {
		// Nothing has left, so the handler can still answer, and that is recorded next.
		h.hijacked, h.released = false, false
	}
	return conn, buffered, err
}

// release records the request, the first time, and then sends what is held or else an error.
func (h *heldResponse) release() error {
	if h.released {
		return h.err
	}
	h.released = true
	if err := h.exchange.record(h.responseState); err != nil && !h.exchange.KeepResponse {
		h.err = err
		replaceHeader(h.Header(), h.outerHeader) // a cookie would be as good as the response
		refuse(h.ResponseWriter, http.StatusInternalServerError,
			`{"error":"AUDIT_FAILED","message":"The request may have been carried out, but its audit record is not confirmed."}`)
		return err
	}
	if h.status != 0 {
		// What the handler set after the status is no header, but may be a trailer.
		later := h.Header().Clone()
		replaceHeader(h.Header(), h.header)
		h.ResponseWriter.WriteHeader(h.status)
		defer replaceHeader(h.Header(), later)
	}
	if len(h.held) > 0 {
		_, _ = h.ResponseWriter.Write(h.held) // a broken connection fails the next write too
	}
	h.held = nil
	return nil
}

// finish is called when the handler has returned or panicked.
// Errors have gone to the logger.
func (h *heldResponse) finish(returned bool) {
	h.panicked = !returned
	switch {
	case h.released:
		if h.panicked || h.exchange.outdated() {
			_ = h.exchange.record(h.responseState)
		}
	case h.panicked:
		// What is held is dropped, so whoever recovers can answer afresh.
		replaceHeader(h.Header(), h.outerHeader)
		_ = h.exchange.record(responseState{panicked: true})
	default:
		if h.exchange.ctx.Err() == nil { // or else silence is no sign of success
			h.WriteHeader(http.StatusOK)
		}
		_ = h.release()
	}
}
