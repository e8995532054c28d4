package admin

import (
	"net/http"
	"strconv"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/ops/logging"
	"epsfb/internal/ops/redact"
)

func (h handlers) reload(w http.ResponseWriter, r *http.Request) {
	force, err := strconv.ParseBool(r.FormValue("force"))
	if err != nil && r.Form.Has("force") {
		http.Error(w, "force must be true or false", http.StatusBadRequest)
		return
	}
	// However long a large map takes, the outcome must still reach the client.
	connection := http.NewResponseController(w)
	_ = connection.SetWriteDeadline(time.Time{})
	err = h.Reload(force)
	_ = connection.SetWriteDeadline(time.Now().Add(writeTimeout))
	notice := ""
	if h.Snapshot().ConfigChanged {
		notice = "\nthe configuration file differs from the running one, and was not applied; POST /-/handover applies it"
	}
	if err != nil {
		http.Error(w, "the old map stays in service: "+redact.Lines(err.Error())+notice, http.StatusInternalServerError)
		return
	}
	say(w, "reloaded"+notice)
}

func (h handlers) bypass(w http.ResponseWriter, r *http.Request) {
	on, err := strconv.ParseBool(r.FormValue("on"))
	if err != nil {
		http.Error(w, "give on=true or on=false", http.StatusBadRequest)
		return
	}
	h.SetBypass(on)
	h.switched(w, r, "bypass", strconv.FormatBool(on))
}

func (h handlers) rollout(w http.ResponseWriter, r *http.Request) {
	percent, err := strconv.Atoi(r.FormValue("percent"))
	if err != nil || percent < 0 || percent > 100 {
		http.Error(w, "give percent=N, a whole number from 0 to 100", http.StatusBadRequest)
		return
	}
	h.SetRollout(percent)
	h.switched(w, r, "rollout_percent", strconv.Itoa(percent))
}

func (h handlers) logLevel(w http.ResponseWriter, r *http.Request) {
	level, err := config.ParseLogLevel(r.FormValue("level"))
	if err != nil {
		http.Error(w, "level: "+err.Error(), http.StatusBadRequest)
		return
	}
	current := logging.ControlsOf(h.log).Level
	if current == nil {
		http.Error(w, "this process has no log whose level can change", http.StatusNotImplemented)
		return
	}
	current.SetLevel(level)
	h.switched(w, r, "log.level", level.String())
}

// switched answers with the configuration line that would keep the change over a restart.
func (h handlers) switched(w http.ResponseWriter, r *http.Request, key, value string) {
	h.log.Warn("a setting was changed until the next restart", zap.String("key", key), zap.String("value", value), zap.String("client", r.RemoteAddr))
	say(w, key+": "+value)
}
