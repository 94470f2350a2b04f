/* A stand-in for NI's driver library, under the real nidaqmx package. The devices are our own model.
 *
 * Dev1 is multiplexed, with 20 us between channels. Mod1 is a delta-sigma module that samples at
 * 50000/n S/s and is 40 samples late. Input k carries 5 V peak at 50.2 Hz, k * 120 degrees behind.
 * Once Dev1/ao0 has been written, it drives every input instead.
 * NI_FAULT=CODE makes the 40th read return half a block and that error. NI_START_ERROR=CODE fails the start.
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
typedef struct { int channels, is_module, is_triggered; double rate, limit, started; long read; } Task;
static double epoch, output[200000], output_rate;
static int reads, output_count;

static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + t.tv_nsec * 1e-9;
}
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
  if (attribute == 0x193B) return text("Dev1, Mod1", value, SIZE(value));
  *(uint32_t *)value = 25;
  return 0;
}
int DAQmxGetDeviceAttribute(const char *device, int attribute, void *value, ...) {
  int is_module = !strcmp(device, "Mod1");
  if (attribute == 0x631) return text(is_module ? "NI 9239" : "USB-6210", value, SIZE(value));
  if (attribute == 0x231E) return text(is_module ? "Mod1/ai0:3" : "Dev1/ai0:15", value, SIZE(value));
  if (attribute != 0x298F) return UNSUPPORTED;
  *(uint32_t *)value = is_module;
  return 0;
}
static int add_channels(Task *task, const char *names, double limit) {
  int first, last;
  if (strncmp(names, "Dev1/", 5) && strncmp(names, "Mod1/", 5)) return -200220;
  if (sscanf(names + 7, "%d:%d", &first, &last) == 1) last = first;
  if (last > 15) return -200170;
  if (limit > 10) return -200077;
  task->channels = last - first + 1, task->is_module = names[0] == 'M', task->limit = limit;
  return 0;
}
int DAQmxCreateAIVoltageChan(Task *task, const char *names, const char *as, int terminal, double low, double high) {
  return add_channels(task, names, high);
}
int DAQmxCreateAOVoltageChan(Task *task, const char *names, const char *as, double low, double high) {
  return add_channels(task, names, high);
}
int DAQmxCfgSampClkTiming(Task *task, const char *source, double rate, int edge, int mode, uint64_t count) {
  task->rate = task->is_module ? 50000 / floor(50000 / rate) : rate;
  return mode == 10123 ? 0 : -200077;
}
int DAQmxCfgDigEdgeStartTrig(Task *task, const char *terminal, int edge) {
  task->is_triggered = 1;
  return strcmp(terminal, "/Dev1/PFI0") ? -89120 : 0;
}
int DAQmxGetTaskAttribute(Task *task, int attribute, void *value, ...) { return text("task", value, SIZE(value)); }
int DAQmxGetChanAttribute(Task *task, const char *channel, int attribute, void *value, ...) {
  if (attribute == 0x187F) *(int32_t *)value = 10100;
  else if (attribute == 0x17DD || attribute == 0x17DE) *(double *)value = attribute == 0x17DD ? task->limit : -task->limit;
  else return UNSUPPORTED;
  return 0;
}
int DAQmxGetTimingAttribute(Task *task, int attribute, double *value, ...) {
  if (attribute == 0x1848 && task->is_module) return UNSUPPORTED;
  *value = attribute == 0x1848 ? 50000 : task->rate;
  return 0;
}
int DAQmxGetReadAttribute(Task *task, int attribute, uint32_t *value, ...) { *value = task->channels; return 0; }
int DAQmxGetWriteAttribute(Task *task, int attribute, uint32_t *value, ...) { *value = task->channels; return 0; }
int DAQmxStartTask(Task *task) {
  task->started = now() + 0.7 * task->is_triggered;
  if (!epoch) epoch = task->started;
  return 0;
}
int DAQmxWriteAnalogF64(Task *task, int count, int start, double timeout, int layout, double *data, int *written) {
  memcpy(output, data, count * sizeof(double));
  output_rate = task->rate, *written = output_count = count;
  if (count == 1) fprintf(stderr, "stand-in: the output rests at %g V\n", data[0]);
  return 0;
}
static double input(int channel, double t) {
  if (!output_count) return 5 * cos(2 * M_PI * (50.2 * t - channel / 3.0));
  double place = (t + 1) * output_rate, part = place - floor(place);
  return (1 + 0.01 * channel) * ((1 - part) * output[(long)place % output_count] + part * output[((long)place + 1) % output_count]);
}
int DAQmxReadAnalogF64(Task *task, int count, double timeout, int layout, double *data, uint32_t size, int *got) {
  int error = ++reads == 40 ? setting("NI_FAULT") : 0;
  double wait = task->started + (task->read + count) / task->rate - now();
  if (error == 1) pause();
  if (wait > timeout) error = -200284, count = 0, wait = timeout;
  else if (error) count /= 2;
  if (wait > 0) usleep(wait * 1e6);
  for (int channel = 0; channel < task->channels; channel++)
    for (int i = 0; i < count; i++) {
      double t = task->started - epoch + (task->read + i) / task->rate;
      data[channel * count + i] = input(channel, t + (task->is_module ? -40 / task->rate : channel * 20e-6));
    }
  task->read += *got = count;
  return error;
}
