//go:build peers && linux

package peers

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"epsfb/test/lab"
)

// manualBlock returns the first fenced block of that language in the manual's lab recipe.
func (r *rig) manualBlock(language string) string {
	r.Helper()
	manual, err := os.ReadFile("../../docs/p-cscf.md")
	r.must(err)
	_, recipe, _ := strings.Cut(string(manual), "\n## A call in the lab\n")
	_, block, _ := strings.Cut(recipe, "```"+language+"\n")
	block, _, found := strings.Cut(block, "```")
	if !found {
		r.Fatalf("the lab recipe has no %s block", language)
	}
	return block
}

// runScript runs a script as from the top of the source tree, with epsfb on the PATH, and returns what it printed.
func (r *rig) runScript(script string) string {
	r.Helper()
	configs, err := filepath.Abs("../../configs")
	r.must(err)
	r.must(os.Symlink(configs, r.lab.Path("configs")))
	shell, err := r.lab.Start("env", "PATH="+lab.WorkDir()+":"+os.Getenv("PATH"), "bash", "-e", "-c", script)
	r.must(err)
	r.must(shell.Wait(time.Minute))
	return shell.Log()
}

func TestLabRecipeRunsAsWrittenAndPrintsWhatTheManualShows(t *testing.T) {
	for name, flags := range map[string]string{"as written": "", "holds": " --pcscf holds", "on-answer": " --pcscf on-answer"} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			printed := r.runScript(strings.Replace(r.manualBlock("sh"), "epsfb sim call", "epsfb sim call"+flags, 1))
			shown := r.manualBlock("text")
			if !strings.Contains(shown, marker) || !strings.Contains(printed, shown) {
				t.Errorf("the manual shows:\n%s\nbut the recipe printed:\n%s", shown, printed)
			}
		})
	}
}
