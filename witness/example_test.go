package witness_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"
	"os"
	"path/filepath"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/witness/cosigner"
	"github.com/auditseal/auditseal/witness"
)

func Example() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)
	audit, err := auditseal.Open(filepath.Join(dir, "audit"), auditseal.Options{})
	check(err)
	defer audit.Close()
	url, key, stop := anotherTeamsWitness(dir)
	defer stop()

	client, err := witness.Start(audit, witness.Options{
		Witnesses:  []witness.Witness{{URL: url, Key: key}},
		OnConflict: func(s witness.Status) { log.Printf("%s disputes our history: %s", s.Name, s.Conflict) },
	})
	check(err)
	_, err = audit.Append(context.Background(), auditseal.Event{Action: "invoice.void", Outcome: auditseal.Success, Principal: "ana"})
	check(err)
	check(client.Close())

	status := client.Status()[0]
	fmt.Println(status.Name, "has cosigned", status.Size, "records")
	// Output: witness.example has cosigned 2 records
}

// anotherTeamsWitness stands in for `auditseal witness --log log.pub`.
func anotherTeamsWitness(dir string) (url, key string, stop func()) {
	public, err := os.ReadFile(filepath.Join(dir, "audit", "log.pub"))
	check(err)
	n, err := cosigner.Open(filepath.Join(dir, "witness"), cosigner.Options{Name: "witness.example", Logs: []string{string(public)}})
	check(err)
	server := httptest.NewServer(n)
	return server.URL, n.Key(), func() { server.Close(); check(n.Close()) }
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
