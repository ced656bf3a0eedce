package promise

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/pgtest"
)

func TestPostgreSQLDumpWorksOn(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	if err := os.CopyFS(filepath.Join(s.dir, "dump"), os.DirFS("testdata/v1-postgres")); err != nil {
		t.Fatal(err)
	}
	restored := " --key-file dump/headend.key --headend " + pgtest.New(t).Restore(t, s.file("dump/headend.sql"))
	scramble := "scrambler -i clear.ts -o new.ts --crypto-period 1s" + restored
	for _, decoder := range []string{"decoder", "hybrid", "stranger"} {
		s.run(0, "casctl card install dump/"+decoder+".card --decoder "+decoder)
	}
	s.plays("dump/csa.ts", "decoder", "hybrid")

	s.run(0, scramble)
	s.plays("new.ts", "decoder", "hybrid")
	s.refuses("new.ts", "stranger")

	s.run(0, "casctl card issue "+s.chip("spare")+" --decoder spare"+restored)
	s.run(0, "casctl entitle "+s.chip("spare")+" all"+restored)
	s.run(0, "casctl entitle "+s.chip("stranger")+" news"+restored)
	s.run(0, "casctl unentitle "+s.chip("decoder")+" all"+restored)
	s.run(0, "casctl headend rekey"+restored)
	s.run(0, scramble)
	s.plays("new.ts", "hybrid", "spare", "stranger")
	s.refuses("new.ts", "decoder")
}
