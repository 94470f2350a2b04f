/* A stand-in for NI's driver library, under the real nidaqmx package. Ranges, rates, terminal modes and delays follow
 * NI's documents, and the convert rate of a C Series module follows nidaqmx-python#692.
 *
 * Multiplexers have 20 us between channels, and delta-sigma modules sample at 50000/n S/s. Input k carries a wave of
 * 50.2 Hz, k * 120 degrees behind. Mod2 and Mod3 carry a load's current, which lags by 30 degrees more.
 * Mod3/ai3 has a pulse on each second. Once outputs have been written, they drive the inputs in turn instead.
 * With NI_WIRE=FILE, the pulse is a filtered one on UTC's second, the inputs' clock is 30 ppm fast, and what the outputs play is kept
 * in that file for a second instrument: its start as UTC's second and the time after it, its rate, the count of outputs, and then each one's samples.
 * NI_FAULT=CODE makes the 40th read return half a block and that error. NI_START_ERROR=CODE fails the start, and
 * NI_START_MS delays it.
 */
#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define UNSUPPORTED -200452
#define VOLTAGE 10322
#define CURRENT 10134
#define M_SERIES 14643
#define USB_DAQ 14646
#define C_SERIES 14659
#define RSE 10083
#define DIFF 10106
typedef struct {
  const char *name, *product, *inputs;
  double range, delay, peak, lag;
  int is_current, category, is_multiplexed;
  double rate, output_rate;
} Device;
static const Device devices[] = {
  {"Dev1", "USB-6210", "Dev1/ai0:15", 10, 0, 5, 0, 0, M_SERIES, 1, 250e3, 250e3},
  {"Mod1", "NI 9239", "Mod1/ai0:3", 10, 40, 5, 0, 0, C_SERIES, 0, 50e3},
  {"Mod2", "NI 9227", "Mod2/ai0:3", 14, 38.4, 2, 30, 1, C_SERIES, 0, 50e3},
  {"Mod3", "NI 9215", "Mod3/ai0:3", 1, 0, 0.2, 30, 0, C_SERIES, 0, 100e3},
  {"Mod4", "NI 9205", "Mod4/ai0:31", 10, 0, 5, 0, 0, C_SERIES, 1, 250e3},
  {"Mod5", "NI 9250", "Mod5/ai0:1", 5.1, 34, 5, 0, 0, C_SERIES, 0, 102.4e3},
  {"Mod6", "NI 9228", "Mod6/ai0:7", 60, 0, 5, 0, 0, C_SERIES, 0, 7e3},
  {"Mod7", "NI 9231", "Mod7/ai0:7", 5.1, 34 + 3e-6 * 5000, 5, 0, 0, C_SERIES, 0, 51.2e3}, /* At 5000 S/s. */
  {"Dev2", "USB-6008", "Dev2/ai0:7", 20, 0, 5, 0, 0, USB_DAQ, 1, 10e3},
  {"Dev3", "USB-6002", "Dev3/ai0:7", 10, 0, 5, 0, 0, USB_DAQ, 1, 50e3, 5e3},
  {"mDAQ", "NI myDAQ", "mDAQ/ai0:1, mDAQ/audioInputLeft, mDAQ/audioInputRight", 10, 0, 5, 0, 0, USB_DAQ, 1, 200e3},
};
typedef struct { const Device *device; int number; double limit; } Channel;
typedef struct {
  Channel channel[64];
  int channels, is_module, is_triggered, is_output;
  double rate, started;
  long read;
} Task;
static double epoch, epoch_utc, *output, output_rate, output_from;
static int reads, output_count, outputs;

static double time_of(clockid_t clock) {
  struct timespec t;
  clock_gettime(clock, &t);
  return t.tv_sec + t.tv_nsec * 1e-9;
}
static double now(void) { return time_of(CLOCK_MONOTONIC); }
static int setting(const char *name) { return getenv(name) ? atoi(getenv(name)) : 0; }
static int text(const char *value, char *buffer, uint32_t size) {
  if (!size) return strlen(value) + 1;
  snprintf(buffer, size, "%s", value);
  return 0;
}
#define SIZE(last) ({ va_list list; va_start(list, last); uint32_t size = va_arg(list, uint32_t); va_end(list); size; })

int DAQmxGetExtendedErrorInfo(char *buffer, uint32_t size) { return text("Stand-in error.", buffer, size); }
int DAQmxCreateTask(const char *name, Task **task) { *task = calloc(1, sizeof(Task)); return 0; }
int DAQmxClearTask(Task *task) { free(task); return 0; }
int DAQmxStopTask(Task *task) { return 0; }
int DAQmxTaskControl(Task *task, int action) { return setting("NI_START_ERROR"); }
int DAQmxSetBufferAttribute(Task *task, int attribute, ...) { return 0; }
int DAQmxSetWriteAttribute(Task *task, int attribute, ...) { return 0; }
int DAQmxGetSystemInfoAttribute(int attribute, void *value, ...) {
  if (attribute == 0x193B) return text("Dev1, Mod1, Mod2, Mod3, mDAQ", value, SIZE(value));
  *(uint32_t *)value = 25;
  return 0;
}
static const Device *device_of(const char *name) {
  for (int i = 0; i < sizeof devices / sizeof *devices; i++)
    if (!strncmp(name, devices[i].name, 4) && (!name[4] || name[4] == '/')) return &devices[i];
  return NULL;
}
int DAQmxGetDeviceAttribute(const char *name, int attribute, void *value, ...) {
  const Device *device = device_of(name);
  if (!device) return -200220;
  if (attribute == 0x631) return text(device->product, value, SIZE(value));
  if (attribute == 0x231E) return text(device->inputs, value, SIZE(value));
  if (attribute == 0x2FD2) {
    if (!SIZE(value)) return 2 - device->is_current;
    ((int32_t *)value)[0] = CURRENT;
    if (!device->is_current) ((int32_t *)value)[1] = VOLTAGE;
  } else if (attribute == (device->is_current ? 0x2991 : 0x2990)) {
    if (!SIZE(value)) return device->range == 20 ? 4 : 2;
    double *pair = value;
    if (device->range == 20) *pair++ = -10, *pair++ = 10;
    pair[0] = -device->range, pair[1] = device->range;
  } else if (attribute == 0x298F) *(uint32_t *)value = !device->is_multiplexed;
  else if (attribute == 0x29A9) *(int32_t *)value = device->category;
  else if (attribute == 0x298C || attribute == 0x298D) *(double *)value = device->rate;
  else if (attribute == 0x2996) *(uint32_t *)value = device->output_rate > 0;
  else if (attribute == 0x2997 && device->output_rate) *(double *)value = device->output_rate;
  else return UNSUPPORTED;
  return 0;
}
/* Only the first half of a USB device's inputs can be differential, which is then their default. */
static int has_pair(const Device *device, int number) { return device->category != USB_DAQ || number < 4; }
int DAQmxGetPhysicalChanAttribute(const char *name, int attribute, int32_t *value, ...) {
  *value = 1 | 4 * has_pair(device_of(name), atoi(name + 7));
  return attribute == 0x2342 ? 0 : UNSUPPORTED;
}
static int add_channels(Task *task, const char *names, double limit, int is_current, int terminal) {
  for (; names; names = strchr(names, ',') ? strchr(names, ',') + 1 : NULL) {
    const Device *device = device_of(names);
    int first, last;
    if (!device) return -200220;
    if (sscanf(names + 7, "%d:%d", &first, &last) == 1) last = first;
    if (last > 15) return -200170;
    if (is_current != device->is_current) return -200431;
    if (limit > device->range || (terminal == DIFF && !has_pair(device, last))) return -200077;
    if (device->range == 20 && limit > 10 && (terminal == RSE || !has_pair(device, last))) return -200077;
    while (first <= last) task->channel[task->channels++] = (Channel){device, first++, limit};
    task->is_module |= device->delay > 0;
  }
  return 0;
}
int DAQmxCreateAIVoltageChan(Task *task, const char *names, const char *as, int terminal, double low, double high) {
  return add_channels(task, names, high, 0, terminal);
}
int DAQmxCreateAICurrentChan(Task *task, const char *names, const char *as, int terminal, double low, double high) {
  return add_channels(task, names, high, 1, terminal);
}
int DAQmxCreateAOVoltageChan(Task *task, const char *names, const char *as, double low, double high) {
  task->is_output = 1;
  return add_channels(task, names, high, 0, 0);
}
int DAQmxCfgSampClkTiming(Task *task, const char *source, double rate, int edge, int mode, uint64_t count) {
  task->rate = task->is_module ? 50000 / floor(50000 / rate) : rate;
  for (Channel *each = task->channel; each < task->channel + task->channels; each++) {
    int shares = 0;
    for (int i = 0; i < task->channels; i++) shares += task->channel[i].device == each->device;
    if (task->is_output && rate > each->device->output_rate) return -200077;
    if (!task->is_output && rate * (each->device->is_multiplexed ? shares : 1) > each->device->rate) return -200081;
  }
  return mode == 10123 ? 0 : -200077;
}
int DAQmxCfgDigEdgeStartTrig(Task *task, const char *terminal, int edge) {
  task->is_triggered = 1;
  return strcmp(terminal, "/Dev1/PFI0") ? -89120 : 0;
}
int DAQmxGetTaskAttribute(Task *task, int attribute, void *value, ...) { return text("task", value, SIZE(value)); }
int DAQmxGetChanAttribute(Task *task, const char *channel, int attribute, void *value, ...) {
  double limit = task->channel[0].limit;
  for (Channel *each = task->channel; each < task->channel + task->channels; each++)
    if (each->device == device_of(channel) && each->number == atoi(channel + 7)) limit = each->limit;
  if (attribute == 0x187F) *(int32_t *)value = 10100;
  else if (attribute == 0x17DD || attribute == 0x17DE) *(double *)value = attribute == 0x17DD ? limit : -limit;
  else return UNSUPPORTED;
  return 0;
}
int DAQmxGetTimingAttribute(Task *task, int attribute, double *value, ...) {
  if (attribute == 0x1848 && task->channel[0].device->category == C_SERIES) return UNSUPPORTED;
  *value = attribute == 0x1848 ? 50000 : task->rate;
  return 0;
}
int DAQmxGetTimingAttributeEx(Task *task, const char *name, int attribute, double *value, ...) {
  *value = 50000;
  return attribute == 0x1848 && device_of(name)->category == C_SERIES && device_of(name)->is_multiplexed ? 0 : UNSUPPORTED;
}
int DAQmxGetReadAttribute(Task *task, int attribute, uint32_t *value, ...) { *value = task->channels; return 0; }
int DAQmxGetWriteAttribute(Task *task, int attribute, uint32_t *value, ...) { *value = task->channels; return 0; }
int DAQmxStartTask(Task *task) {
  task->started = now() + 0.7 * task->is_triggered + 1e-3 * setting("NI_START_MS");
  if (!epoch) {
    double utc = time_of(CLOCK_REALTIME);
    epoch_utc = floor(utc), epoch = task->started - (getenv("NI_WIRE") ? utc - epoch_utc : 0);
  }
  return 0;
}
int DAQmxWriteAnalogF64(Task *task, int count, int start, double timeout, int layout, double *data, int *written) {
  /* The reading thread may be using the samples before, or their count. */
  size_t size = count * task->channels * sizeof(double);
  double *copy = memcpy(calloc(1, size + output_count * outputs * sizeof(double)), data, size);
  output = copy, outputs = task->channels, *written = output_count = count;
  output_rate = task->rate, output_from = epoch ? now() - epoch : 0;
  if (getenv("NI_WIRE")) {
    char part[4096];
    snprintf(part, sizeof part, "%s.part", getenv("NI_WIRE"));
    FILE *file = fopen(part, "wb");
    fwrite((double[]){epoch_utc, output_from, output_rate, outputs}, sizeof(double), 4, file);
    fwrite(data, 1, size, file), fclose(file), rename(part, getenv("NI_WIRE"));
  }
  if (count == 1) fprintf(stderr, "stand-in: the output rests at %g V\n", data[0]);
  return 0;
}
static double input(const Device *device, int channel, double t) {
  if (device == devices + 3 && channel == 3 && getenv("NI_WIRE"))
    return 0.25 * (tanh(remainder(t, 1) / 2e-4) - tanh((remainder(t, 1) - 0.1) / 2e-4));
  if (device == devices + 3 && channel == 3) return 0.5 * (fmod(t + 0.5 / 5000, 1) < 0.1);
  if (!output_count) return device->peak * cos(2 * M_PI * (50.2 * t - channel / 3.0 - device->lag / 360));
  double place = fmax(t - output_from, 0) * output_rate, part = place - floor(place);
  const double *own = output + channel % outputs * output_count;
  return (1 + 0.01 * channel) * ((1 - part) * own[(long)place % output_count] + part * own[((long)place + 1) % output_count]);
}
int DAQmxReadAnalogF64(Task *task, int count, double timeout, int layout, double *data, uint32_t size, int *got) {
  int error = ++reads == 40 ? setting("NI_FAULT") : 0;
  double rate = task->rate * (getenv("NI_WIRE") ? 1 + 30e-6 : 1), wait = task->started + (task->read + count) / rate - now();
  if (error == 1) pause();
  if (wait > timeout) error = -200284, count = 0, wait = timeout;
  else if (error) count /= 2;
  if (wait > 0) usleep(wait * 1e6);
  for (int channel = 0; channel < task->channels; channel++)
    for (int i = 0; i < count; i++) {
      double t = task->started - epoch + (task->read + i) / rate;
      const Channel *own = &task->channel[channel];
      int place = 0;
      for (int other = 0; other < channel; other++) place += task->channel[other].device == own->device;
      t += own->device->is_multiplexed ? place * 20e-6 : -own->device->delay / task->rate;
      data[channel * count + i] = input(own->device, own->number, t);
    }
  task->read += *got = count;
  return error;
}
