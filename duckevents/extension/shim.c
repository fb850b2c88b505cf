// The entry point of the loadable extension: it starts Python, if the process has none, and runs boot.py.
//
// It needs neither DuckDB's headers nor Python's. building.py defines these before it:
//   API_VERSION  the version of DuckDB's C API
//   PYTHON       the interpreter of the environment
//   LIBPYTHON    its shared library
//   LANDMARK     a file of its standard library
//   BOOT         a line of Python, with %p where the address of a `Host` goes
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define REMEDY "Run `duckevents extension` again, in a working Python environment."

// DuckDB's duckdb_extension_access.
typedef struct {
    void (*set_error)(void *info, const char *error);
    void **(*get_database)(void *info);
    const void *(*get_api)(void *info, const char *version);
} Access;

// Python's PyStatus, whose type is 0 for success.
typedef struct {
    int type;
    const char *function, *message;
    int exit_code;
} Status;

// What Python is given. boot.py declares it too.
typedef struct {
    const void *api;
    void *database;
    void (*start_listening)(int pipe);
    void (*stop_listening)(void);
    bool embedded;
    char error[2048];
} Host;

static pthread_mutex_t loading = PTHREAD_MUTEX_INITIALIZER;
static void *python = RTLD_DEFAULT;
static bool embedded, failed;
static struct sigaction host_action;
static int interrupt_pipe, state_at_exit;

#define CALL(type, name) ((type)dlsym(python, name))

static void on_interrupt(int number, siginfo_t *details, void *context) {
    int saved = errno;
    (void)!write(interrupt_pipe, "", 1);
    errno = saved;
    if (host_action.sa_flags & SA_SIGINFO) {
        host_action.sa_sigaction(number, details, context);
    } else {
        host_action.sa_handler(number);
    }
}

// Stands before the host's own handler of Ctrl-C, if it has one.
static void start_listening(int pipe) {
    interrupt_pipe = pipe;
    sigaction(SIGINT, NULL, &host_action);
    if (host_action.sa_handler != SIG_DFL && host_action.sa_handler != SIG_IGN) {
        struct sigaction action = host_action;
        action.sa_flags |= SA_SIGINFO;
        action.sa_sigaction = on_interrupt;
        sigaction(SIGINT, &action, NULL);
    }
}

static void stop_listening(void) {
    struct sigaction current;
    sigaction(SIGINT, NULL, &current);
    if (current.sa_sigaction == on_interrupt) {
        sigaction(SIGINT, &host_action, NULL);
    }
}

// Gives NULL, or what went wrong. Unlike Py_Initialize, this way of starting never ends the process.
static const char *start_python(void) {
    if (access(PYTHON, X_OK)) return "there is no " PYTHON;
    if (access(LANDMARK, R_OK)) return "there is no " LANDMARK;
    if (failed) return "it failed once, and cannot be tried again in this process";
    python = dlopen(LIBPYTHON, RTLD_NOW | RTLD_GLOBAL);
    if (!python) {
        python = RTLD_DEFAULT;
        return dlerror();
    }
    // Room for any version's PyConfig. An isolated one ignores PYTHONHOME, and finds the environment from argv[0].
    static void *config[512];
    char *arguments[] = {PYTHON};
    CALL(void (*)(void *), "PyConfig_InitIsolatedConfig")(config);
    Status status = CALL(Status (*)(void *, long, char **), "PyConfig_SetBytesArgv")(config, 1, arguments);
    if (!status.type) status = CALL(Status (*)(void *), "Py_InitializeFromConfig")(config);
    failed = status.type;
    if (failed) return status.message ? status.message : "it gave no reason";
    CALL(void *(*)(void), "PyEval_SaveThread")();
    embedded = true;
    return NULL;
}

static void take_gil(void) { state_at_exit = CALL(int (*)(void), "PyGILState_Ensure")(); }

static void release_gil(void) { CALL(void (*)(int), "PyGILState_Release")(state_at_exit); }

static void boot(Host *host) {
    bool was_embedded = embedded;
    int (*is_running)(void) = CALL(int (*)(void), "Py_IsInitialized");
    const char *problem = is_running && is_running() && !failed ? NULL : start_python();
    if (problem) {
        snprintf(host->error, sizeof host->error, "duckevents cannot start Python: %s. " REMEDY, problem);
        return;
    }
    host->embedded = embedded;
    static char line[sizeof BOOT + 32];
    snprintf(line, sizeof line, BOOT, (void *)host);
    // At exit, the destructors of the modules that are imported here need the GIL: duckdb 1.5's aborts without it.
    // Handlers and destructors run in reverse order, so these two enclose them, and leave the host's alone.
    bool starts_python = embedded && !was_embedded;
    if (starts_python) atexit(release_gil);
    int state = CALL(int (*)(void), "PyGILState_Ensure")();
    if (CALL(int (*)(const char *, void *), "PyRun_SimpleStringFlags")(line, NULL)) {
        snprintf(host->error, sizeof host->error, "duckevents cannot use %s. " REMEDY, PYTHON);
    }
    CALL(void (*)(int), "PyGILState_Release")(state);
    if (starts_python) atexit(take_gil);
}

bool duckevents_init_c_api(void *info, const Access *duckdb) {
    Host host = {.start_listening = start_listening, .stop_listening = stop_listening};
    host.api = duckdb->get_api(info, API_VERSION);
    void **database = host.api ? duckdb->get_database(info) : NULL;
    if (!database) return false;  // DuckDB has set the error
    host.database = *database;

    pthread_mutex_lock(&loading);
    // Importing Python's signal module takes over Ctrl-C in a process that has no handler.
    struct sigaction before;
    sigaction(SIGINT, NULL, &before);
    boot(&host);
    if (before.sa_handler == SIG_DFL) sigaction(SIGINT, &before, NULL);
    pthread_mutex_unlock(&loading);

    if (host.error[0]) duckdb->set_error(info, host.error);
    return !host.error[0];
}
