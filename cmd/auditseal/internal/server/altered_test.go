package server_test

import (
	"bytes"
	"net/http"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestAnAlteredRecordIsMarkedInEveryAnswer(t *testing.T) {
	t.Parallel()
	rig := withEvents(t, 6)
	rig.Want(http.StatusOK, rig.Admin, "GET /v1/checkpoint", "") // which still proves the records before the altered one
	const name = "records/00000000000000000000.jsonl"
	logtest.Write(t, rig.Dir, name, bytes.Replace(logtest.Read(t, rig.Dir, name), []byte(`"r1"`), []byte(`"x1"`), 1))

	page := rig.Want(http.StatusOK, rig.Admin, "GET /v1/events?q=action=doc.*", "").JSON()
	var marks []string
	seq := ""
	for _, mark := range page.Get("unverified").Elements() {
		marks, seq = append(marks, string(mark.Get("index"))), string(mark.Get("seq"))
	}
	if strings.Join(marks, ",") != "1" || string(page.Get("damaged")) != "true" {
		t.Fatalf("%s", page)
	}
	if one := rig.Want(http.StatusOK, rig.Admin, "GET /v1/events/"+seq, "").JSON(); string(one.Get("unverified")) != "true" || string(one.Get("proof").Get("valid")) != "false" {
		t.Errorf("%s", one)
	}
	if text := streamUntil(t, rig, "q=action=doc.*&after=-1", `"r5"`); strings.Count(text, "event: unverified") != 1 || !strings.Contains(text, "event: unverified\nid: "+seq+"\n") {
		t.Error(text)
	}
	if counts := rig.Want(http.StatusOK, rig.Admin, "GET /v1/counts?by=reason", "").JSON(); string(counts.Get("damaged")) != "true" {
		t.Errorf("%s", counts)
	}
	for _, route := range []string{"GET /admin/audit", "GET /v1/admin/audit"} {
		if answer := rig.Do(rig.Request(rig.Admin, route, "")); !bytes.Contains(answer.Body, []byte("LOG_DAMAGED")) || bytes.Contains(answer.Body, []byte(`"x1"`)) {
			t.Errorf("%s: %s", route, answer.Body)
		}
	}
}
