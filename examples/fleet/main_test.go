package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/need"
)

func TestThePrintedCommandsWork(t *testing.T) {
	need.Program(t, "curl")
	ctx, interrupt := context.WithCancel(t.Context())
	reader, writer := io.Pipe()
	go func() { writer.CloseWithError(run(ctx, writer)) }()
	stop := sync.OnceFunc(func() {
		interrupt()
		_, err := io.Copy(io.Discard, reader)
		logtest.Check(t, err)
	})
	defer stop()
	printed := ""
	for lines := bufio.NewReader(reader); !strings.Contains(printed, "Ctrl-C"); {
		text, err := lines.ReadString('\n')
		logtest.Check(t, err)
		printed += text
	}
	shell := func(script string) string {
		command := exec.CommandContext(t.Context(), "sh", "-c", script)
		command.Env = append(os.Environ(), "no_proxy="+loopback)
		said, err := command.CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v\n%s", script, err, said)
		}
		return string(said)
	}
	shows := func(script, want string) {
		t.Helper()
		logtest.Eventually(t, script+" to show "+want, func() bool { return regexp.MustCompile(want).MatchString(shell(script)) })
	}
	curls := regexp.MustCompile(`curl .*`).FindAllString(printed, -1)
	addresses := regexp.MustCompile(`127\.0\.0\.1:\d+`).FindAllString(printed, size)
	status := regexp.MustCompile(`(\S+) status --dir (\S+)`).FindStringSubmatch(printed)
	program, dir := status[1], status[2]

	if receipt := shell(curls[0]); !strings.Contains(receipt, `"log":"node1-`) {
		t.Fatal(receipt)
	}
	shows(curls[1], `"log":"node1-.*"invoice.void"`)
	shows(status[0], `of node node1: through seq \d+, up to date\n.*of node node2`)
	shows(program+" query action=invoice.void --count --dir "+dir, `^\{"count":1\}\n$`)
	shows("curl http://"+addresses[2]+"/metrics -H 'Authorization: Bearer "+tokenPattern.FindStringSubmatch(printed)[1]+"'",
		`(?s)fleet_in_touch 1.*mirror_behind\{log="node1-\w+"\} 0.*mirror_next_seq\{log="node1-\w+"\} [1-9]`)
	shell(program + " export action=invoice.void -o " + dir + ".zip --dir " + dir)
	shows(program+" verify "+dir+".zip --require-signature --key "+dir+"/log.pub", `^Intact: 1 record of 3 logs`)

	stop()
	if _, err := os.Stat(program); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the folder is still there: %v", err)
	}
	for _, address := range addresses {
		if conn, err := net.Dial("tcp", address); err == nil {
			t.Errorf("%s still listens (%v)", address, conn.Close())
		}
	}
}
